//! Sparse rows, whose entries come in runs of four as those of cubic B-splines do.

use super::Matrix;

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
    pub fn times(self, factor: f64) -> Self {
        Self {
            values: self.values.map(|value| factor * value),
            ..self
        }
    }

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

/// Appends an `entry` to a `row`, or adds it to one of the same functions.
#[inline(always)]
pub fn merge(row: &mut SparseRow, entry: Quartet) {
    match row.iter_mut().rfind(|other| other.first == entry.first) {
        Some(other) => other.values = std::array::from_fn(|k| other.values[k] + entry.values[k]),
        None => row.push(entry),
    }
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
            for inner in &row[..k] {
                Self::add_pair(columns, stride, outer.values, *inner);
            }
            Self::add_pair(columns, stride, outer.values, outer.times(0.5));
        }
    }

    /// Adds a quartet, times each of some `factors`, to four `columns` that are a `stride` apart.
    #[inline(always)]
    fn add_pair(columns: &mut [f64], stride: usize, factors: [f64; 4], inner: Quartet) {
        for (j, factor) in factors.into_iter().enumerate() {
            let sums = &mut columns[j * stride + inner.first..][..4];
            let added: [f64; 4] = std::array::from_fn(|i| sums[i] + factor * inner.values[i]);
            sums.copy_from_slice(&added);
        }
    }

    pub fn include(&mut self, other: &Self) {
        super::add_scaled(&mut self.half, 1.0, &other.half);
    }

    pub fn finish(self) -> Matrix {
        let Self {
            size,
            first,
            half: mut sums,
        } = self;
        let width = size - first;
        (0..width).for_each(|j| sums.copy_within(j * (size + 3)..j * (size + 3) + size, j * size));
        sums.truncate(size * width);
        // In strips, which stay in the cache.
        for strip in (0..width).step_by(16) {
            for i in strip..width {
                for j in strip..(strip + 16).min(i + 1) {
                    let (lower, upper) = (j * size + first + i, i * size + first + j);
                    let sum = sums[lower] + sums[upper];
                    (sums[lower], sums[upper]) = (sum, sum);
                }
            }
        }
        Matrix::from_vec(size, width, sums)
    }
}
