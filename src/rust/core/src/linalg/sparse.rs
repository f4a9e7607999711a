//! Sparse rows, whose entries come in runs of four as those of cubic B-splines do.

use faer::MatRef;

use super::{view_mut, Matrix};

/// The values of four neighbouring functions. Zeros may run past the last function.
#[derive(Clone, Copy)]
pub struct Quartet {
    pub first: usize,
    pub values: [f64; 4],
}

/// A function that is named twice has the sum of its values.
pub type SparseRow = Vec<Quartet>;

impl Quartet {
    #[inline(always)]
    pub fn single(first: usize, value: f64) -> Self {
        Self {
            first,
            values: [value, 0.0, 0.0, 0.0],
        }
    }
}

/// The functions that are not zero in a row, with their values.
#[inline(always)]
pub fn nonzeros(row: &[Quartet]) -> impl Iterator<Item = (usize, f64)> + '_ {
    let entries = row
        .iter()
        .flat_map(|quartet| (quartet.first..).zip(quartet.values));
    entries.filter(|entry| entry.1 != 0.0)
}

/// The inner product of a row with some `coefficients`.
#[inline(always)]
pub fn sparse_dot(row: &[Quartet], coefficients: &[f64]) -> f64 {
    let of_quartet = |&Quartet { first, values }: &Quartet| match coefficients[first..] {
        [a, b, c, d, ..] => (values[0] * a + values[2] * c) + (values[1] * b + values[3] * d),
        ref last => last.iter().zip(values).map(|(a, b)| a * b).sum(),
    };
    row.iter().map(of_quartet).sum()
}

/// `target += row`.
#[inline(always)]
pub fn add_sparse(target: &mut [f64], row: &[Quartet]) {
    for &Quartet { first, values } in row {
        match target[first..].first_chunk_mut::<4>() {
            Some(sums) => *sums = std::array::from_fn(|k| sums[k] + values[k]),
            None => super::add_scaled(&mut target[first..], 1.0, &values),
        }
    }
}

/// The sum of `b b'` over some rows `b` of `size` functions, in the columns from `first` on.
pub struct OuterSums {
    size: usize,
    first: usize,
    /// Each pair of quartets is added once. Three further rows and columns take their zeros.
    half: Vec<f64>,
}

impl OuterSums {
    pub fn new(size: usize, first: usize) -> Self {
        Self {
            size,
            first,
            half: vec![0.0; (size + 3) * (size - first + 3)],
        }
    }

    /// Adds a row. Its functions that have no column must come first.
    #[inline(always)]
    pub fn add(&mut self, row: &[Quartet]) {
        let stride = self.size + 3;
        for (k, outer) in row
            .iter()
            .enumerate()
            .filter(|pair| pair.1.first >= self.first)
        {
            let columns = &mut self.half[(outer.first - self.first) * stride..][..4 * stride];
            let mut add = |first: usize, values: [f64; 4]| {
                for (j, factor) in outer.values.into_iter().enumerate() {
                    let sums = &mut columns[j * stride + first..][..4];
                    let added: [f64; 4] = std::array::from_fn(|i| sums[i] + factor * values[i]);
                    sums.copy_from_slice(&added);
                }
            };
            for inner in &row[..k] {
                add(inner.first, inner.values);
            }
            add(outer.first, outer.values.map(|value| 0.5 * value));
        }
    }

    pub fn finish(self) -> Matrix {
        let (size, width) = (self.size, self.size - self.first);
        let half = MatRef::from_column_major_slice(&self.half, size + 3, width + 3);
        let mut sums = Matrix::zeros(size, width);
        view_mut(&mut sums).copy_from(half.get(..size, ..width));
        // In tiles, which stay in the cache.
        let tiles = || {
            (0..width)
                .step_by(32)
                .map(|start| start..width.min(start + 32))
        };
        for (rows, columns) in
            tiles().flat_map(|rows| tiles().map(move |tile| (rows.clone(), tile)))
        {
            let mut tile = view_mut(&mut sums)
                .get_mut(self.first.., ..)
                .get_mut(rows.clone(), columns.clone());
            tile += half.get(self.first.., ..).get(columns, rows).transpose();
        }
        sums
    }
}
