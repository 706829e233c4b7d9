//! Which cells a stage draws, and which it reads.

/// A position, or a size, along z, y and x.
pub(crate) type Index = [usize; 3];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "persist", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Neighbour {
    pub offset: [i32; 3],
    pub channel: usize,
}

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "persist", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Stencil {
    pub variable: usize,
    /// It draws the cells at `first` plus any multiple of `step`.
    pub first: Index,
    pub step: Index,
    /// Those of its own stage come before the cell in raster order.
    pub sources: Vec<Neighbour>,
    /// The fronts over which a draw forgets a wrong guess at cells of its own stage.
    pub burn_in: usize,
}

impl Stencil {
    /// Whether no cell of its variable is drawn before it.
    pub fn is_coarsest(&self) -> bool {
        self.first == [0; 3]
    }

    /// The cell itself, and then the sources.
    pub fn columns(&self) -> impl Iterator<Item = Neighbour> {
        let itself = Neighbour { offset: [0; 3], channel: self.variable };
        std::iter::once(itself).chain(self.sources.iter().copied())
    }

    /// How far the sources lie below the cell on each axis, and how far above.
    pub fn extent(&self) -> [Index; 2] {
        let farthest = |sign: i32, axis: usize| {
            self.columns().map(|source| sign * source.offset[axis]).max().unwrap_or(0) as usize
        };
        [-1, 1].map(|sign| std::array::from_fn(|axis| farthest(sign, axis)))
    }

    /// A neighbour's offset in steps, if this stage draws it too.
    pub fn within_stage(&self, Neighbour { offset, channel }: Neighbour) -> Option<[isize; 3]> {
        let [offset, step] =
            [offset.map(|cells| cells as isize), self.step.map(|cells| cells as isize)];
        let is_own = channel == self.variable && (0..3).all(|axis| offset[axis] % step[axis] == 0);
        is_own.then(|| std::array::from_fn(|axis| offset[axis] / step[axis]))
    }

    /// What a step along each axis adds to the number of a cell's front. These are the least that
    /// put every source in an earlier front.
    pub fn slopes(&self) -> Index {
        let mut slopes = [1; 3];
        for axis in [1, 0] {
            for steps in self.sources.iter().filter_map(|&source| self.within_stage(source)) {
                if steps[..axis].iter().all(|&steps| steps == 0) && steps[axis] < 0 {
                    let later: isize = (axis + 1..3).map(|at| steps[at] * slopes[at]).sum();
                    slopes[axis] = slopes[axis].max(later.max(0) / -steps[axis] + 1);
                }
            }
        }
        slopes.map(|slope| slope as usize)
    }

    /// How many fronts back a neighbour lies, if this stage draws it too.
    pub fn fronts_back(&self, neighbour: Neighbour, slopes: Index) -> Option<isize> {
        let steps = self.within_stage(neighbour)?;
        Some((0..3).map(|axis| -steps[axis] * slopes[axis] as isize).sum())
    }
}
