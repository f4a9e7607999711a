//! Sums of the outer products of sparse rows, whose entries mostly come in runs.

use super::Entries;
use crate::linalg::Matrix;

/// The number of a raw function, and its value and those of the next three.
type Quartet = (usize, [f64; 4]);

/// The products of all raw functions (rows) with the last ones (columns), as they are added up.
pub struct RowProducts {
    shape: (usize, usize),
    /// With room for a quartet's zeros to run past the end.
    sums: Vec<f64>,
    /// Otherwise each pair is added once, and [`add_mirror`] must follow.
    is_whole: bool,
    entries: Entries,
    quartets: Vec<Quartet>,
}

impl RowProducts {
    pub fn new(start: Matrix, is_whole: bool) -> Self {
        let (shape, mut sums): (_, Vec<f64>) = (start.shape(), start.data.into());
        sums.reserve_exact(3);
        sums.extend([0.0; 3]);
        Self {
            shape,
            sums,
            is_whole,
            entries: Vec::new(),
            quartets: Vec::new(),
        }
    }

    /// Adds the row whose entries `fill` gives. Any that have no column must come first.
    pub fn add(&mut self, fill: impl FnOnce(&mut Entries)) {
        let first = self.shape.0 - self.shape.1;
        self.entries.clear();
        self.quartets.clear();
        fill(&mut self.entries);
        for &(index, value) in &self.entries {
            match self.quartets.last_mut() {
                Some((start, values))
                    if index.wrapping_sub(*start) < 4 && (*start < first) == (index < first) =>
                {
                    values[index - *start] += value
                }
                _ => self.quartets.push((index, [value, 0.0, 0.0, 0.0])),
            }
        }
        add_quartets(
            &mut self.sums,
            (self.shape.0, first),
            &self.quartets,
            self.is_whole,
        );
    }

    pub fn finish(mut self) -> Matrix {
        self.sums.truncate(self.shape.0 * self.shape.1);
        Matrix::from_vec(self.shape.0, self.shape.1, self.sums)
    }
}

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn add_quartets(
    sums: &mut [f64],
    (size, first): (usize, usize),
    quartets: &[Quartet],
    is_whole: bool,
) {
    #[inline(always)]
    fn add(target: &mut [f64], factor: f64, (start, values): &Quartet) {
        let target = &mut target[*start..start + 4];
        let updated: [f64; 4] = std::array::from_fn(|k| target[k] + factor * values[k]);
        target.copy_from_slice(&updated);
    }
    for (k, own) in quartets.iter().enumerate().filter(|own| own.1 .0 >= first) {
        for (j, &value) in (own.0 - first..).zip(&own.1).filter(|own| *own.1 != 0.0) {
            let target = &mut sums[j * size..];
            for other in if is_whole { quartets } else { &quartets[..k] } {
                add(target, value, other);
            }
            if !is_whole {
                add(target, 0.5 * value, own);
            }
        }
    }
}

/// Adds its transpose to the square in a matrix's last rows, tile by tile.
pub fn add_mirror(matrix: &mut Matrix) {
    const TILE: usize = 16;
    let ((size, count), values) = (matrix.shape(), matrix.as_mut_slice());
    let at = |i: usize, j: usize| j * size + size - count + i;
    for left in (0..count).step_by(TILE) {
        for top in (left..count).step_by(TILE) {
            for j in left..count.min(left + TILE) {
                for i in top.max(j)..count.min(top + TILE) {
                    let sum = values[at(i, j)] + values[at(j, i)];
                    (values[at(i, j)], values[at(j, i)]) = (sum, sum);
                }
            }
        }
    }
}
