//! A head in device memory, and the dispatches that draw a cell with it.

use std::ops::Range;

use wgpu::{BindGroup, Buffer, BufferUsages};

use super::pages::Leaves;
use crate::Result;
use crate::backend::gpu::context::Context;
use crate::backend::gpu::dispatch::{Dispatch, DispatchSize};
use crate::backend::gpu::records::{self, Term, UNIFORM_TERMS};
use crate::backend::gpu::shaders::{Bindings, Binning, Shader, Source};
use crate::backend::packed::numbers;
use crate::backend::sweep::Draw;
use crate::model::columns::Profile;
use crate::model::{Columns, Layer, Loading, SHIFT, SweepHead, UNITS};

/// Passes over a leaf to allow for in a draw of one dispatch, without evidence and with it.
const PASSES: [f64; 2] = [4.0, 24.0];

/// What to allow for the second pass of a binned draw, as a share of the first.
const FLATTENED: f64 = 0.5;

pub(super) struct GpuHead {
    width: usize,
    /// The donors of its largest leaf.
    pairs: usize,
    /// As `head.wgsl` describes it, without extras.
    head_data: Vec<[u32; 4]>,
    head_buffer: Buffer,
    /// The fields that the head alone decides.
    record: records::Draw,
    /// Each with its first and last tile.
    pages: Vec<([u32; 2], Buffer)>,
}

/// How a head is to draw.
pub(super) struct DrawSpec<'a> {
    pub source: Source,
    /// Its slot, its pattern and its weighting. A window stands for any evidence.
    pub draw: &'a Draw,
    /// What the source's own shader reads.
    pub extras: Vec<[u32; 4]>,
    /// Those of the head's column.
    pub profile: &'a Profile,
    pub entries: &'a Buffer,
    pub donors: usize,
    pub raw: bool,
    /// Present if queries are to be sorted by leaf.
    pub binning: Option<Binning>,
}

/// A column's entries, for [`DrawSpec`].
pub(super) fn upload_entries(context: &Context, profile: &Profile) -> Result<Buffer> {
    let entries = numbers::entries(profile);
    context.check_limit(size_of_val(&entries[..]), "bytes for one column's values")?;
    Ok(context.upload(&entries, BufferUsages::STORAGE))
}

fn axes(loading: &Loading) -> [f32; 8] {
    std::array::from_fn(|axis| loading[axis])
}

/// Appends a `layer` to the head's data, and returns its [`records::Draw::layer`].
fn pack_layer(columns: &Columns, layer: &Layer, head_data: &mut Vec<[u32; 4]>) -> [u32; 4] {
    let push = |head_data: &mut Vec<[u32; 4]>, values: &[f32]| {
        let quad =
            |four: &[f32]| [0, 1, 2, 3].map(|at| four.get(at).map_or(0, |value| value.to_bits()));
        head_data.extend(values.chunks(4).map(quad));
    };
    let (mut places, mut biases) = (Vec::new(), layer.biases);
    for (source, inputs) in layer.terms(columns) {
        let (atoms, number) = (&inputs[2..inputs.len() - 1], inputs[inputs.len() - 1]);
        places.push([source, atoms.len(), head_data.len(), 0].map(|at| at as u32));
        push(head_data, inputs[..2].as_flattened());
        biases.iter_mut().zip(number).for_each(|(sum, term)| *sum += term);
        for atom in atoms {
            push(head_data, &std::array::from_fn::<_, UNITS, _>(|at| atom[at] - number[at]));
        }
    }
    let first = head_data.len();
    head_data.extend(&places);
    push(head_data, &biases);
    layer.outputs.iter().for_each(|outputs| push(head_data, outputs));
    [first, first + places.len(), 0, 0].map(|at| at as u32)
}

impl GpuHead {
    pub fn new(context: &Context, columns: &Columns, head: &SweepHead) -> Result<Self> {
        let first_flag = head.sources.len() * size_of::<Term>() / 16;
        let (mut terms, mut flags, mut origin) = (Vec::new(), Vec::new(), Loading::default());
        for (source, loadings) in head.terms(columns) {
            let profile = &columns.profiles[source];
            let [factor, term] = numbers::conversion(profile, &columns.profiles[head.column]);
            terms.push(Term {
                places: [source, profile.atoms(), first_flag + flags.len(), 0].map(|at| at as u32),
                slopes: [loadings[0][SHIFT], loadings[1][SHIFT], factor, term],
                by_score: axes(&loadings[0]),
                by_x: axes(&loadings[1]),
            });
            // Atoms count from what a number adds, so that a number needs no load.
            let (atoms, number) = (&loadings[2..loadings.len() - 1], loadings[loadings.len() - 1]);
            origin.iter_mut().zip(number).for_each(|(sum, term)| *sum += term);
            for atom in atoms {
                let word =
                    |at: usize| atom.get(at).map_or(0.0, |loading| loading - number[at]).to_bits();
                flags.extend([0, 4, 8].map(|first| [0, 1, 2, 3].map(|at| word(first + at))));
            }
        }
        let mut leaves = Leaves::new(head.width);
        leaves.add(columns, head);
        let mut head_data = [bytemuck::cast_slice(&terms), &flags[..]].concat();
        let mut record = records::Draw {
            column: head.column as u32,
            terms: terms.len() as u32,
            root: head.tree.root(),
            splits: head_data.len() as u32,
            leaves: (head_data.len() + head.tree.splits.len()) as u32,
            is_linear: head.is_linear.into(),
            resolution: head.resolution,
            leaf_count: head.tree.leaves().len() as u32,
            origin_shift: origin[SHIFT],
            origin: axes(&origin),
            ..Default::default()
        };
        terms.resize(UNIFORM_TERMS, Term::default());
        record.first_terms.copy_from_slice(&terms);
        head_data.extend(head.tree.splits.iter().map(|split| {
            [split.axis, split.threshold.to_bits(), split.children[0], split.children[1]]
        }));
        let spans = head.tree.leaves().zip(&leaves.bounds);
        head_data.extend(spans.map(|(donors, &tile)| [tile as u32, donors.len() as u32, 0, 0]));
        if let Some(layer) = &head.layer {
            record.layer = pack_layer(columns, layer, &mut head_data);
        }
        context.check_limit(size_of_val(&head_data[..]), "bytes for one head's loadings")?;
        let page = |(range, buffer): (Range<usize>, Buffer)| {
            ([range.start, range.end].map(|leaf| leaves.bounds[leaf] as u32), buffer)
        };
        let pages = leaves.upload(context)?.into_iter().map(page).collect();
        Ok(Self {
            head_buffer: context.upload(&head_data, BufferUsages::STORAGE),
            width: head.width,
            pairs: head.tree.leaves().map(|leaf| leaf.len()).max().unwrap_or(0),
            head_data,
            record,
            pages,
        })
    }

    /// One bind group for each page.
    fn bind(&self, context: &Context, spec: &DrawSpec<'_>) -> Vec<BindGroup> {
        let DrawSpec { draw, ref extras, profile, entries, donors, raw, .. } = *spec;
        let head_data = match extras[..] {
            [] => self.head_buffer.clone(),
            _ => context.upload(&[&self.head_data[..], extras].concat(), BufferUsages::STORAGE),
        };
        let mut record = records::Draw {
            slot: draw.slot as u32,
            pattern: draw.pattern,
            is_weighted: draw.is_weighted.into(),
            extras: [self.head_data.len(), self.head_data.len() + extras.len()].map(|at| at as u32),
            atoms: profile.atoms() as u32,
            numbers: profile.numbers().len() as u32,
            range: numbers::range(profile, raw),
            step: numbers::step(profile, raw),
            spacing: (profile.step() * profile.spec.scale) as f32,
            scale: profile.spec.scale.min(f32::MAX.into()) as f32,
            donors: donors as f32,
            ..self.record
        };
        let bind = |(tiles, page): &([u32; 2], Buffer)| {
            record.tiles = *tiles;
            let record = context.upload(&[record], BufferUsages::UNIFORM);
            context.bind(Bindings::Draw, &[&record, page, &head_data, entries])
        };
        self.pages.iter().map(bind).collect()
    }

    /// For one query, with its way down the tree.
    fn projection_cost(&self, context: &Context) -> f64 {
        let [first, end, ..] = self.record.layer;
        // A layer's term is four times as wide as another, and its outputs are like four such terms.
        let layer = if first < end { 4 * (end - first + 4) } else { 0 };
        context.cost_model.touch((self.record.terms + layer) as usize + 4)
    }

    /// The dispatches of a draw, in order.
    pub fn dispatches(&self, context: &Context, spec: &DrawSpec<'_>) -> Result<Vec<Dispatch>> {
        let (&DrawSpec { source, draw, binning, .. }, &Self { width, pairs, .. }) = (spec, self);
        let (pages, has_layer) = (self.bind(context, spec), self.record.layer != [0; 4]);
        let dispatch = |shader, entry, page: &BindGroup, size, cost| {
            let pipeline = context.pipeline(shader, entry)?;
            Ok(Dispatch { pipeline, task: Some(page.clone()), size, cost })
        };
        let Some(binning) = binning.filter(|_| !draw.has_window) else {
            let shader = Shader::Draw { source, width, has_evidence: draw.has_window, has_layer };
            let passes = PASSES[usize::from(draw.has_window)];
            let cost = passes * context.cost_model.lone_pairs(width, pairs)
                + self.projection_cost(context);
            return pages
                .iter()
                .map(|page| dispatch(shader, "draw", page, DispatchSize::Flat(1), cost))
                .collect();
        };

        let (cost_model, leaves, any) =
            (context.cost_model, self.record.leaf_count as usize, &pages[0]);
        let sort = |binning, has_layer| Shader::Sort { source, binning, has_layer };
        let (first_binning, each) = (binning, DispatchSize::Flat(1));
        let mut dispatches = vec![dispatch(
            sort(binning, has_layer),
            "locate",
            any,
            each,
            self.projection_cost(context),
        )?];
        for (binning, share) in [(binning, 1.0), (Binning::second_pass(&context.tuning), FLATTENED)]
        {
            dispatches.push(dispatch(sort(binning, false), "scan", any, DispatchSize::One, 0.0)?);
            dispatches.push(dispatch(
                sort(first_binning, false),
                "scatter",
                any,
                each,
                cost_model.touch(1),
            )?);
            let shader = Shader::Binned { source, width, binning };
            let size = DispatchSize::Bins { leaves, per_workgroup: binning.per_workgroup };
            for page in &pages {
                dispatches.push(dispatch(
                    shader,
                    "weigh",
                    page,
                    size,
                    share * cost_model.pairs(width, pairs),
                )?);
                dispatches.push(dispatch(
                    shader,
                    "choose",
                    page,
                    size,
                    share * cost_model.touch(8),
                )?);
            }
        }
        Ok(dispatches)
    }
}
