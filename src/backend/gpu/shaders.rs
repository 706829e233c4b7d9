//! Each shader's files, constants and bindings.

use wgpu::BufferBindingType;

use super::unroll::unroll;
use crate::backend::packed::{Shape, Spread, TILE};
use crate::backend::simd::root::sweeps;
use crate::backend::sweep::{
    LARGEST_GAIN, LEAST_SOFTNESS, QUADRATURE, STRIDES, WINDOW_REACH, Wgsl,
};
use crate::columns::FARTHEST_FEATURE;
use crate::model::{FLATTENING, LEAF_ROWS, LEAST_TOTAL, MOST_FLATTENINGS, Tree};

macro_rules! wgsl {
    ($($name:literal),+) => {
        concat!($(include_str!(concat!("../../../shaders/", $name, ".wgsl"))),+)
    };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Shader {
    Perturb,
    Relax,
    Publish,
    Sum { shape: Shape, queries: usize },
    Lookup(Shape),
    Search(Shape),
    Weigh,
    Merge,
    Root { size: usize, outputs: usize },
    WideRoot,
    Finish,
    Sinkhorn { width: usize, widened: bool },
    Step,
    Draw { width: usize, has_window: bool },
    Balance { width: usize },
}

impl Shader {
    pub fn source(self) -> String {
        unroll(&self.rolled_source())
    }

    /// Sizes are constants and not overrides, because they set the lengths of arrays and loops.
    fn rolled_source(self) -> String {
        let (constants, files) = match self {
            Self::Perturb => (String::new(), wgsl!("shared/noise", "perturb")),
            Self::Relax => (String::new(), wgsl!("relax")),
            Self::Publish => (String::new(), wgsl!("publish")),
            Self::Sum { shape, queries } => (
                narrow(shape) + &constants(&[("QUERIES", queries)]),
                wgsl!("shared/query", "shared/narrow", "shared/queue", "sum"),
            ),
            Self::Lookup(shape) => {
                (narrow(shape), wgsl!("shared/query", "shared/narrow", "shared/queue", "lookup"))
            }
            Self::Search(shape) => {
                (narrow(shape), wgsl!("shared/query", "shared/narrow", "search"))
            }
            Self::Weigh => (String::new(), wgsl!("shared/noise", "weigh")),
            Self::Merge => (String::new(), wgsl!("shared/query", "merge")),
            Self::Root { size, outputs } => (
                constants(&[("SIZE", size), ("RIDERS", 1 + outputs), ("SWEEPS", sweeps(size))]),
                wgsl!("shared/jacobi", "root"),
            ),
            Self::WideRoot => (String::new(), wgsl!("shared/jacobi", "wide_root")),
            Self::Finish => (String::new(), wgsl!("shared/query", "shared/queue", "finish")),
            Self::Sinkhorn { width, widened } => {
                return format!(
                    "const WIDTH = {width}u;\nconst WIDENED = {widened};\n{}",
                    wgsl!("sinkhorn")
                );
            }
            Self::Step => {
                let strides = format!(
                    "const STRIDES = array({});\n",
                    STRIDES.map(|stride| format!("{stride:?}f")).join(", ")
                );
                return strides
                    + &reals(&[("LARGEST_GAIN", LARGEST_GAIN)])
                    + wgsl!("shared/noise", "sweep/walk", "sweep/step");
            }
            Self::Draw { width, has_window } => {
                let files = wgsl!(
                    "sweep/walk",
                    "sweep/tile",
                    "sweep/head",
                    "sweep/column",
                    "sweep/window",
                    "sweep/draw"
                );
                return format!("const HAS_WINDOW = {has_window};\n{}{files}", sweep(width));
            }
            Self::Balance { width } => return sweep(width) + wgsl!("sweep/tile", "sweep/balance"),
        };
        constants + wgsl!("shared/arena") + files
    }

    pub fn bindings(self) -> &'static [Bindings] {
        match self {
            Self::Sinkhorn { .. } => &[Bindings::Fit],
            Self::Step => &[Bindings::Walk, Bindings::Amount],
            Self::Draw { .. } => &[Bindings::Walk, Bindings::Turn],
            Self::Balance { .. } => &[Bindings::Balance],
            _ => &[Bindings::Task, Bindings::Chunk],
        }
    }
}

/// The caller's source comes first, so that the compiler's line numbers are its own.
pub(super) fn likelihood(wgsl: Wgsl<'_>, columns: usize) -> String {
    let (source, files) = match wgsl {
        Wgsl::Gradient(source) => (source, wgsl!("likelihood")),
        Wgsl::Value(source) => (source, wgsl!("likelihood", "differences")),
    };
    format!("{source}\n{}{files}", constants(&[("COLUMNS", columns)]))
}

/// Like [`likelihood`], for a sweep.
pub(super) fn sweep_likelihood(wgsl: Wgsl<'_>, columns: usize) -> String {
    let (source, files) = match wgsl {
        Wgsl::Gradient(source) => (source, wgsl!("sweep/likelihood", "sweep/by_gradient")),
        Wgsl::Value(source) => (source, wgsl!("sweep/likelihood", "sweep/by_value")),
    };
    let nodes = QUADRATURE.map(|[node, weight]| format!("vec2f({node}, {weight})")).join(", ");
    format!(
        "{source}\n{}const lsbs_QUADRATURE = array({nodes});\n{files}",
        constants(&[("COLUMNS", columns)])
    )
}

fn sweep(width: usize) -> String {
    constants(&[
        ("WIDTH", width),
        ("MOST_TILES", LEAF_ROWS / TILE),
        ("MOST_FLATTENINGS", MOST_FLATTENINGS),
    ]) + &reals(&[
        ("LEAST_TOTAL", LEAST_TOTAL.into()),
        ("HARDEST_FLATTENING", FLATTENING[0].into()),
        ("GENTLEST_FLATTENING", FLATTENING[1].into()),
        ("JITTER", Tree::JITTER.into()),
        ("FARTHEST_FEATURE", FARTHEST_FEATURE),
        ("WINDOW_REACH", WINDOW_REACH),
        ("LEAST_SOFTNESS", LEAST_SOFTNESS),
    ])
}

fn reals(values: &[(&str, f64)]) -> String {
    values.iter().map(|(name, value)| format!("const {name} = {value:e}f;\n")).collect()
}

fn constants(values: &[(&str, usize)]) -> String {
    values.iter().map(|(name, value)| format!("const {name} = {value}u;\n")).collect()
}

fn narrow(shape: Shape) -> String {
    let sizes = constants(&[("WIDTH", shape.width), ("TRACKED", shape.tracked)]);
    format!("{sizes}const SECOND = {};\n", shape.spread == Spread::Covariance)
}

/// The layout of a bind group.
#[derive(Clone, Copy)]
pub(super) enum Bindings {
    /// A task, its heads, their keys and a page.
    Task,
    /// A chunk, its arena and its queue.
    Chunk,
    /// A piece, two pages, the stored piece and the vectors.
    Fit,
    /// A walk and its arena.
    Walk,
    /// One number.
    Amount,
    /// A turn, a page of its head, that head's plan, and its column's entries.
    Turn,
    /// A balance, a page of leaves, their spans and their scalings.
    Balance,
}

impl Bindings {
    pub const ALL: [Self; 7] =
        [Self::Task, Self::Chunk, Self::Fit, Self::Walk, Self::Amount, Self::Turn, Self::Balance];

    pub fn types(self) -> &'static [BufferBindingType] {
        const UNIFORM: BufferBindingType = BufferBindingType::Uniform;
        const READ: BufferBindingType = BufferBindingType::Storage { read_only: true };
        const WRITE: BufferBindingType = BufferBindingType::Storage { read_only: false };
        match self {
            Self::Task => &[UNIFORM, UNIFORM, READ, READ],
            Self::Chunk => &[UNIFORM, WRITE, WRITE],
            Self::Fit => &[UNIFORM, READ, READ, WRITE, WRITE],
            Self::Walk => &[UNIFORM, WRITE],
            Self::Amount => &[UNIFORM],
            Self::Turn => &[UNIFORM, READ, READ, READ],
            Self::Balance => &[UNIFORM, READ, READ, WRITE],
        }
    }
}

#[cfg(test)]
mod tests {
    use naga::back::{hlsl, msl, spv};
    use naga::valid::{Capabilities, ValidationFlags, Validator};

    use super::*;
    use crate::backend::gpu::records;

    fn parse(source: &str) -> naga::Module {
        naga::front::wgsl::parse_str(source)
            .unwrap_or_else(|error| panic!("{}", error.emit_to_string(source)))
    }

    fn every_source() -> Vec<String> {
        every_rolled_source().iter().map(|source| unroll(source)).collect()
    }

    fn every_rolled_source() -> Vec<String> {
        let shape = |width, tracked, spread| Shape { width, tracked, spread };
        let shapes = [
            shape(1, 1, Spread::None),
            shape(3, 3, Spread::Covariance),
            shape(8, 8, Spread::Covariance),
        ];
        let mut shaders =
            vec![Shader::Perturb, Shader::Relax, Shader::Publish, Shader::Weigh, Shader::Merge];
        shaders.extend([
            Shader::WideRoot,
            Shader::Finish,
            Shader::Lookup(shapes[0]),
            Shader::Lookup(shapes[1]),
        ]);
        shaders.extend(
            shapes
                .iter()
                .flat_map(|&shape| [Shader::Sum { shape, queries: 4 }, Shader::Search(shape)]),
        );
        shaders.extend([1, 8].map(|size| Shader::Root { size, outputs: size }));
        shaders.extend(
            [(1, false), (20, true)].map(|(width, widened)| Shader::Sinkhorn { width, widened }),
        );
        let gradient = "fn log_likelihood_gradient(x: array<f32, 3>, chain: u32) -> array<f32, 3> { return x; }";
        let value = "fn log_likelihood(x: array<f32, 3>, chain: u32) -> f32 { return x[0]; }";
        let likelihoods = [Wgsl::Gradient(gradient), Wgsl::Value(value)]
            .map(|wgsl| [likelihood(wgsl, 3), sweep_likelihood(wgsl, 3)]);
        shaders.extend([Shader::Step, Shader::Balance { width: 1 }, Shader::Balance { width: 8 }]);
        shaders.extend(
            [(1, false), (8, true)].map(|(width, has_window)| Shader::Draw { width, has_window }),
        );
        shaders
            .into_iter()
            .map(Shader::rolled_source)
            .chain(likelihoods.into_iter().flatten())
            .collect()
    }

    #[test]
    fn every_shader_translates_to_msl_hlsl_and_spirv() {
        for source in every_source() {
            assert!(!source.contains("// unrolled"), "a loop is left in {source}");
            let module = parse(&source);
            let validated =
                Validator::new(ValidationFlags::all(), Capabilities::default()).validate(&module);
            let info =
                validated.unwrap_or_else(|error| panic!("{}", error.emit_to_string(&source)));
            let options = msl::Options { lang_version: (2, 1), ..Default::default() };
            let (_, metal) =
                msl::write_string(&module, &info, &options, &Default::default()).unwrap();
            assert!(metal.entry_point_names.iter().all(Result::is_ok));
            let (mut text, options, pipeline) =
                (String::new(), hlsl::Options::default(), Default::default());
            let direct = hlsl::Writer::new(&mut text, &options, &pipeline)
                .write(&module, &info, None)
                .unwrap();
            assert!(direct.entry_point_names.iter().all(Result::is_ok));
            assert!(!spv::write_vec(&module, &info, &Default::default(), None).unwrap().is_empty());
        }
    }

    #[test]
    fn every_file_belongs_to_a_shader() {
        let sources = every_rolled_source();
        for folder in ["shaders", "shaders/shared", "shaders/sweep"] {
            for entry in
                std::fs::read_dir(format!("{}/{folder}", env!("CARGO_MANIFEST_DIR"))).unwrap()
            {
                let path = entry.unwrap().path();
                let Ok(text) = std::fs::read_to_string(&path) else { continue };
                assert!(sources.iter().any(|source| source.contains(&text)), "{path:?}");
            }
        }
    }

    #[test]
    fn host_and_shader_layouts_agree() {
        let modules: Vec<naga::Module> =
            every_source().iter().map(|source| parse(source)).collect();
        let layout = |name: &str| {
            let mut types = modules.iter().flat_map(|module| module.types.iter());
            let found = types.find(|(_, ty)| ty.name.as_deref() == Some(name)).unwrap();
            let naga::TypeInner::Struct { members, span } = &found.1.inner else {
                panic!("{name}")
            };
            let fields =
                members.iter().map(|field| (field.name.as_deref().unwrap(), field.offset as usize));
            (fields.collect::<Vec<_>>(), *span as usize)
        };
        for (name, fields, size) in records::layouts() {
            assert_eq!(layout(name), (fields, size), "{name}");
        }
        assert!(layout("Chunk").0.starts_with(&layout("lsbs_Chunk").0));
        assert!(layout("Walk").0.starts_with(&layout("lsbs_Walk").0));
    }
}
