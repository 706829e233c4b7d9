use naga::back::{hlsl, msl, spv};
use naga::proc::{BoundsCheckPolicies, BoundsCheckPolicy};
use naga::valid::{Capabilities, ModuleInfo, ValidationFlags, Validator};

use super::*;
use crate::backend::gpu::records;
use crate::backend::gpu::sweep::QUERY_BYTES;
use crate::backend::gpu::variant::FILES;

fn validated(source: &str) -> (naga::Module, ModuleInfo) {
    let module = naga::front::wgsl::parse_str(source)
        .unwrap_or_else(|error| panic!("{}", error.emit_to_string(source)));
    let info = Validator::new(ValidationFlags::all(), Capabilities::default()).validate(&module);
    let info = info.unwrap_or_else(|error| panic!("{}", error.emit_to_string(source)));
    (module, info)
}

/// Every variant that a narrow head can have, and some of the wide ones.
fn every_shader() -> Vec<Shader> {
    let (tuning, source) = (&Tuning::HARDWARE, Source::Rows);
    let binning = Binning::first_pass(tuning);
    let mut shaders = vec![
        Shader::Perturb,
        Shader::Assemble,
        Shader::Publish,
        Shader::Weigh,
        Shader::Merge,
        Shader::Finish,
        Shader::Step,
        Shader::MemoryUpdate,
        Shader::Receipt,
        Shader::Ceilings,
        Shader::Fill,
        Shader::PublishField,
        Shader::Sort { source, binning, has_layer: false },
        Shader::Sort { source, binning, has_layer: true },
        Shader::Draw { source, width: 8, has_evidence: true, has_layer: true },
        Shader::Sort { source: Source::Grid, binning, has_layer: false },
        Shader::Binned { source: Source::Grid, width: 8, binning },
        Shader::Draw { source: Source::Grid, width: 8, has_evidence: true, has_layer: false },
        Shader::WideRoot { size: 12, outputs: 3 },
        Shader::Sinkhorn { width: 20, widened: true },
    ];
    for width in 1..=NARROW.max(AXES) {
        let kinds = [(1, Spread::None), (width, Spread::None), (width, Spread::Covariance)];
        for (tracked, spread) in kinds {
            let shape = KernelShape { width, tracked, spread };
            shaders.push(Shader::Sum { shape, queries: queries_per_invocation(shape, tuning) });
            shaders.push(Shader::Search(shape));
            shaders.extend((width <= 3).then_some(Shader::Lookup(shape)));
        }
        shaders.extend([
            Shader::Root { size: width, outputs: 1 },
            Shader::Root { size: width, outputs: width },
            Shader::Sinkhorn { width, widened: false },
            Shader::Balance { width },
            Shader::Binned { source, width, binning },
            Shader::Binned { source, width, binning: Binning::second_pass(tuning) },
            Shader::Draw { source, width, has_evidence: false, has_layer: false },
            Shader::Draw { source, width, has_evidence: true, has_layer: false },
        ]);
    }
    shaders
}

fn source(shader: Shader) -> String {
    shader.unrolled(shader.rolled_source())
}

fn likelihoods() -> [(String, String); 4] {
    let gradient = Wgsl::Gradient(
        "fn log_likelihood_gradient(x: array<f32, 3>, chain: u32) -> array<f32, 3> { return x; }",
    );
    let value =
        Wgsl::Value("fn log_likelihood(x: array<f32, 3>, chain: u32) -> f32 { return x[0]; }");
    [
        ("gradient", likelihood(gradient, 3)),
        ("value", likelihood(value, 3)),
        ("sweep-gradient", sweep_likelihood(gradient, 3)),
        ("sweep-value", sweep_likelihood(value, 3)),
    ]
    .map(|(name, source)| (name.into(), source))
}

fn every_source() -> impl Iterator<Item = (String, String)> {
    every_shader()
        .into_iter()
        .map(|shader| (shader.to_string(), source(shader)))
        .chain(likelihoods())
}

/// As wgpu makes it for Vulkan.
fn spirv(module: &naga::Module, info: &ModuleInfo) -> Vec<u32> {
    let restrict = BoundsCheckPolicy::Restrict;
    let options = spv::Options {
        force_loop_bounding: true,
        bounds_check_policies: BoundsCheckPolicies {
            index: restrict,
            buffer: restrict,
            ..Default::default()
        },
        zero_initialize_workgroup_memory: spv::ZeroInitializeWorkgroupMemoryMode::None,
        ..Default::default()
    };
    spv::write_vec(module, info, &options, None).unwrap()
}

/// With `LSBS_SHADERS` set, it also leaves each shader in that folder, for `benches/isa.py` and
/// `.ci/tint.py`.
#[test]
fn every_shader_translates_to_msl_hlsl_and_spirv() {
    let folder = std::env::var_os("LSBS_SHADERS").map(std::path::PathBuf::from);
    for (name, source) in every_source() {
        assert!(name == "wide-root" || !source.contains("// unrolled"), "a loop is left in {name}");
        let (module, info) = validated(&source);
        let options = msl::Options { lang_version: (2, 1), ..Default::default() };
        let (_, metal) = msl::write_string(&module, &info, &options, &Default::default()).unwrap();
        assert!(metal.entry_point_names.iter().all(Result::is_ok));
        let (mut text, options, pipeline) =
            (String::new(), hlsl::Options::default(), Default::default());
        let direct =
            hlsl::Writer::new(&mut text, &options, &pipeline).write(&module, &info, None).unwrap();
        assert!(direct.entry_point_names.iter().all(Result::is_ok));
        let words = spirv(&module, &info);
        assert!(!words.is_empty());
        if let Some(folder) = &folder {
            std::fs::create_dir_all(folder).unwrap();
            std::fs::write(folder.join(format!("{name}.wgsl")), &source).unwrap();
            std::fs::write(folder.join(format!("{name}.spv")), bytemuck::cast_slice(&words))
                .unwrap();
        }
    }
}

#[test]
fn every_file_belongs_to_a_shader_and_can_be_varied() {
    let rolled = every_shader().into_iter().map(Shader::rolled_source);
    let sources: String = rolled.chain(likelihoods().map(|(_, source)| source)).collect();
    for folder in ["shaders", "shaders/shared", "shaders/sweep"] {
        for entry in std::fs::read_dir(folder).unwrap() {
            let path = entry.unwrap().path();
            let Ok(text) = std::fs::read_to_string(&path) else { continue };
            assert!(sources.contains(&text), "{path:?}");
            assert!(FILES.iter().any(|&(_, known)| known == text), "{path:?}");
        }
    }
}

/// naga does not mark storage as coherent, so after that barrier a read may still be stale.
/// `balance.wgsl` needs it only so that a write follows the others' reads.
#[test]
fn invocations_pass_no_values_through_storage() {
    let with_barrier = FILES.iter().filter(|(_, text)| text.contains("storageBarrier"));
    assert!(with_barrier.map(|(name, _)| *name).eq(["sweep/balance"]));
}

#[test]
fn host_and_shader_layouts_agree() {
    let shaders = [
        Shader::Assemble,
        Shader::Sinkhorn { width: 1, widened: false },
        Shader::Balance { width: 1 },
        Shader::Sort {
            source: Source::Rows,
            binning: Binning::first_pass(&Tuning::HARDWARE),
            has_layer: false,
        },
        Shader::Fill,
    ];
    let sources = shaders.map(source).into_iter().chain(likelihoods().map(|(_, source)| source));
    let modules: Vec<naga::Module> = sources.map(|source| validated(&source).0).collect();
    let layout = |name: &str| {
        let mut types = modules.iter().flat_map(|module| module.types.iter());
        let found = types.find(|(_, ty)| ty.name.as_deref() == Some(name)).unwrap();
        let naga::TypeInner::Struct { members, span } = &found.1.inner else { panic!("{name}") };
        let fields =
            members.iter().map(|field| (field.name.as_deref().unwrap(), field.offset as usize));
        (fields.collect::<Vec<_>>(), *span as usize)
    };
    for (name, fields, size) in records::layouts() {
        assert_eq!(layout(name), (fields, size), "{name}");
    }
    assert_eq!(layout("Query").1, QUERY_BYTES);
    assert!(layout("Chunk").0.starts_with(&layout("lsbs_Chunk").0));
    assert!(layout("SweepParams").0.starts_with(&layout("lsbs_SweepParams").0));
}

/// No driver here applies fast-math, so this holds the shaders to the rule of `finite.wgsl`.
#[test]
fn a_callers_result_is_first_seen_as_opaque_bits() {
    for (name, source) in likelihoods() {
        let lines = source.lines().skip(1).filter(|line| !line.trim_start().starts_with("//"));
        let reads = |line: &&str| {
            let line = line.replace("gradient[column] =", "").replace("lsbs_log_likelihood", "");
            line.contains("log_likelihood(") || line.contains("gradient[column]")
        };
        let uses: Vec<&str> = lines.filter(reads).collect();
        let is_opaque = |line: &&str| {
            line.contains("lsbs_bits(log_likelihood(")
                || line.contains("lsbs_bits(gradient[column])")
        };
        assert!(!uses.is_empty() && uses.iter().all(is_opaque), "{name}: {uses:?}");
    }
}
