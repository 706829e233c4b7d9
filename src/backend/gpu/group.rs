//! Heads that share their dispatches, and their data on the device.

use std::ops::Range;

use wgpu::{Buffer, BufferUsages};

use super::context::{Context, LANES};
use super::records::{HeadParams, Key};
use crate::Result;
use crate::backend::packed::{KernelShape, Line, TILE, Tiles};
use crate::backend::shortcut::{PlannedHead, Pruning};

/// With fewer chains than this, a workgroup per query wastes less than a lane per query.
const FEW_CHAINS: u64 = 16;

/// The shader that first answers a head's queries. `Search` also takes those that it declines.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Route {
    Lookup,
    Sum,
    Search,
    /// For wide heads, variable bandwidths, and rows that overflow a binding.
    Weigh,
}

impl Route {
    /// Also gives `head` the bounds that its route needs, and takes what the route cannot use.
    pub fn choose(context: &Context, head: &mut PlannedHead, chains: u64) -> Self {
        let (shape, tiles) = (head.packed.shape, &head.packed.tiles);
        let per_tile = 4 * shape.width + 16 * (2 * shape.width + 3) + 8 * iterations_to_add(shape);
        let within_loops = !context.is_software
            || tiles.count().div_ceil(LANES) * per_tile + 1000 < context.tuning.loop_iterations;
        let bounds = size_of::<Line>() * tiles.count().div_ceil(TILE) * (3 * shape.width + 2);
        let fits = size_of_val(&*tiles.lines) + bounds <= context.binding_bytes;
        if !(head.packed.is_narrow() && within_loops && fits) {
            return Self::weigh(context, head);
        }
        let route = match head {
            PlannedHead { table: Some(_), .. } => Self::Lookup,
            PlannedHead { pruning: None, .. } if chains >= FEW_CHAINS => Self::Sum,
            _ => Self::Search,
        };
        head.pruning.get_or_insert_with(|| Pruning::new(&head.packed.tiles));
        route
    }

    pub fn weigh(context: &Context, head: &mut PlannedHead) -> Self {
        (head.table, head.pruning) = (None, None);
        head.cost = 8.0 * context.cost_model.sum(head.packed.shape, head.packed.tiles.rows);
        Self::Weigh
    }
}

/// Loop iterations in the shaders' `accumulate`.
pub(super) fn iterations_to_add(shape: KernelShape) -> usize {
    1 + 2 * shape.moments() + shape.tracked
}

/// Some training rows of every head in a group.
pub(super) struct Page {
    pub buffer: Buffer,
    /// Whole tiles.
    pub rows: Range<usize>,
}

pub(super) struct Group {
    pub route: Route,
    pub shape: KernelShape,
    pub count: usize,
    /// The most of any head.
    pub outputs: usize,
    /// Lines per tile.
    pub stride: usize,
    /// Expected nanoseconds per chain.
    pub cost: f64,
    pub heads: Buffer,
    pub keys: Buffer,
    /// There are several only for a lone head on the `Weigh` route.
    pub pages: Vec<Page>,
}

/// A head's tiles, bounds and table.
fn contents(head: &PlannedHead) -> [&[f32]; 3] {
    [
        bytemuck::cast_slice(&head.packed.tiles.lines),
        head.pruning.as_ref().map_or(&[], |pruning| bytemuck::cast_slice(&pruning.bounds.lines)),
        head.table.as_ref().map_or(&[], |table| &table.values),
    ]
}

fn words(head: &PlannedHead) -> usize {
    contents(head).iter().map(|part| part.len().next_multiple_of(4)).sum()
}

impl Group {
    /// Uploads `heads` in as few groups as the limits allow.
    pub fn all(context: &Context, mut heads: Vec<(Route, PlannedHead)>) -> Result<Vec<Self>> {
        let kind = |(route, head): &(Route, PlannedHead)| {
            let KernelShape { width, tracked, spread } = head.packed.shape;
            (*route, width, tracked, spread as u8)
        };
        heads.sort_by_key(kind);
        let mut groups = Vec::new();
        for mut rest in heads.chunk_by(|a, b| kind(a) == kind(b)) {
            while !rest.is_empty() {
                // Keys and scratch count too, so that a group leaves room for many chains.
                let mut bytes = 0;
                let fits = |(_, head): &&(Route, PlannedHead)| {
                    let scratch = 4 * LANES * head.packed.shape.channels();
                    bytes += (4 * words(head))
                        .max(size_of::<Key>() * head.packed.columns.len())
                        .max(8 * scratch);
                    bytes <= context.binding_bytes
                };
                let count = rest.iter().take(HeadParams::PER_GROUP).take_while(fits).count().max(1);
                let heads: Vec<&PlannedHead> = rest[..count].iter().map(|(_, head)| head).collect();
                groups.push(Self::new(context, rest[0].0, &heads)?);
                rest = &rest[count..];
            }
        }
        Ok(groups)
    }

    fn new(context: &Context, route: Route, heads: &[&PlannedHead]) -> Result<Self> {
        let (mut records, mut keys, mut offset) =
            (vec![HeadParams::default(); HeadParams::PER_GROUP], Vec::new(), 0);
        for (record, head) in records.iter_mut().zip(heads) {
            let offsets = contents(head).map(|part| {
                offset += part.len().div_ceil(4);
                (offset - part.len().div_ceil(4)) as u32
            });
            *record = describe(head, keys.len(), offsets);
            keys.extend(head.packed.columns.iter().enumerate().map(|(at, &column)| Key {
                extent: head.packed.extent.get(at).copied().unwrap_or_default(),
                column: column as u32,
                padding: 0,
            }));
        }

        let tiles = &heads[0].packed.tiles;
        let pages = if 16 * offset <= context.binding_bytes {
            let buffer = context.buffer(16 * offset, BufferUsages::STORAGE);
            for (record, head) in records.iter().zip(heads) {
                for (offset, part) in
                    [record.tiles, record.bounds, record.table].into_iter().zip(contents(head))
                {
                    context.write(&buffer, 4 * offset as usize, part);
                }
            }
            vec![Page { buffer, rows: 0..tiles.count() * TILE }]
        } else {
            paginate(context, &[tiles])?
        };
        Ok(Self {
            route,
            shape: heads[0].packed.shape,
            count: heads.len(),
            outputs: heads.iter().map(|head| head.packed.outputs).max().unwrap_or(1),
            stride: tiles.stride,
            cost: heads.iter().map(|head| head.cost).sum(),
            heads: context.upload(&records, BufferUsages::UNIFORM),
            keys: context.upload(&keys, BufferUsages::STORAGE),
            pages,
        })
    }

    /// Training rows, with their padding.
    pub fn rows(&self) -> usize {
        self.pages.last().map_or(0, |page| page.rows.end)
    }
}

/// Uploads tiles of one size. Each page has the same rows of every head in turn.
pub(super) fn paginate(context: &Context, heads: &[&Tiles]) -> Result<Vec<Page>> {
    let (count, stride) = (heads[0].count(), heads[0].stride);
    let tile_bytes = heads.len() * stride * size_of::<Line>();
    let per_page = context.check_limit(tile_bytes, "bytes in one tile of rows")?;
    let page = |first: usize| {
        let tiles = first..count.min(first + per_page);
        let buffer = context.buffer(tiles.len() * tile_bytes, BufferUsages::STORAGE);
        for (index, head) in heads.iter().enumerate() {
            let lines = &head.lines[tiles.start * stride..tiles.end * stride];
            context.write(&buffer, index * lines.len() * TILE, lines);
        }
        Page { buffer, rows: tiles.start * TILE..tiles.end * TILE }
    };
    Ok((0..count).step_by(per_page).map(page).collect())
}

fn describe(head: &PlannedHead, first_key: usize, [tiles, bounds, table]: [u32; 3]) -> HeadParams {
    let packed = &head.packed;
    let plain = HeadParams {
        index: packed.index as u32,
        first_key: first_key as u32,
        keys: packed.columns.len() as u32,
        outputs: packed.outputs as u32,
        tiles,
        bounds,
        table,
        depth: head.pruning.as_ref().map_or(0.0, |pruning| pruning.depth),
        mean_density: packed
            .variable_bandwidth
            .map_or(1.0, |variable_bandwidth| variable_bandwidth.mean_density),
        widest: packed
            .variable_bandwidth
            .map_or(1.0, |variable_bandwidth| variable_bandwidth.widest),
        ..HeadParams::default()
    };
    head.table.as_ref().map_or(plain, |table| HeadParams {
        origin: table.grid.origin,
        inverse_spacing: table.grid.spacing.recip(),
        nodes: table.grid.nodes.map(|nodes| nodes as u32),
        min_total: table.floor,
        low: table.region.map(|[low, _]| low),
        high: table.region.map(|[_, high]| high),
        centre: [table.centre[0], table.centre[1], table.centre[2], 0.0],
        ..plain
    })
}
