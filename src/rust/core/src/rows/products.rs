//! The pass over the rows: weighted sums of products of columns and of the
//! powers within each cell.
//!
//! Each sum belongs to one task, which reads the rows in order. No result
//! therefore depends on the number of threads. The loops are compiled for
//! several instruction sets, none of which fuses or reorders the arithmetic.

use std::ops::Range;

use rayon::prelude::*;

use super::{chunks, Axis, Column, Joint, CHUNK, ORDER};
use crate::linalg::{column, column_mut, cross, dot, Matrix};
use crate::runtime::{advance, expect_steps};

/// Rows whose scratch values fit in the fastest cache.
const STRIP: usize = 512;

/// The most positions within cells that are held in memory at once.
const MOST_KEPT_PLACES: usize = 20_000_000;

/// One cache line of sums.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Lanes([f64; ORDER]);

/// Sums of `u^k v^l` over the rows in one pair of cells, with `k` the row.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Block([[f64; ORDER]; ORDER]);

/// The occupied pairs of cells of two axes.
#[derive(Default)]
struct Table {
    cells: Vec<(u16, u16)>,
    blocks: Vec<Block>,
}

/// The sums that involve a single axis.
#[derive(Default)]
struct Margin {
    moments: Vec<[f64; 2 * ORDER]>,
    /// Powers by columns.
    mixed: Matrix,
}

/// Weighted inner products between all columns and cell polynomials.
pub struct Products {
    /// Columns by columns.
    pub(super) columns: Matrix,
    margins: Vec<Margin>,
    /// The table of axes `a > b` is at `a (a - 1) / 2 + b`.
    tables: Vec<Table>,
    /// It takes the place of the above for the functions that it covers.
    pub joint: Option<Joint>,
}

/// The pairs `a > b` of axes, in the order of their tables.
pub(super) fn pairs(axes: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..axes).flat_map(|a| (0..a).map(move |b| (a, b)))
}

impl Products {
    pub(super) fn new(
        columns: &[Column],
        axes: &[Axis],
        weights: Option<&[f64]>,
        rows: usize,
    ) -> Self {
        let mut products = Self {
            columns: Matrix::zeros(0, 0),
            joint: None,
            margins: axes.iter().map(|_| Margin::default()).collect(),
            tables: pairs(axes.len()).map(|_| Table::default()).collect(),
        };
        let every = vec![true; axes.len()];
        let ((), column_products) = rayon::join(
            || products.update(columns, axes, weights, &every),
            || column_products(columns, weights, rows),
        );
        products.columns = column_products;
        products
    }

    /// Computes the sums that involve a `changed` axis.
    pub(super) fn update(
        &mut self,
        columns: &[Column],
        axes: &[Axis],
        weights: Option<&[f64]>,
        changed: &[bool],
    ) {
        let tables: Vec<_> = (self.tables.iter_mut().zip(pairs(axes.len())))
            .filter(|(_, (a, b))| changed[*a] || changed[*b])
            .collect();
        let margins: Vec<_> = (self.margins.iter_mut().enumerate())
            .filter(|(axis, _)| changed[*axis])
            .collect();
        expect_steps(tables.len() + margins.len());
        // With many terms each row is placed many times, so the places are kept.
        let rows = axes.first().map_or(0, |axis| axis.cell_of_row.len());
        let keep = tables.len() > 3 * axes.len() && rows * axes.len() <= MOST_KEPT_PLACES;
        let place = |axis: &Axis| {
            let mut places = vec![0.0; if keep { rows } else { 0 }];
            axis.place_all(0, &mut places);
            places
        };
        let places: Vec<Vec<f64>> = axes.par_iter().map(place).collect();
        let fill_table = |(target, (a, b)): (&mut Table, (usize, usize))| {
            *target = table([&axes[a], &axes[b]], [&places[a], &places[b]], weights)
        };
        let fill_margin =
            |(axis, target): (usize, &mut Margin)| *target = margin(&axes[axis], columns, weights);
        rayon::join(
            || tables.into_par_iter().with_max_len(1).for_each(fill_table),
            || {
                margins
                    .into_par_iter()
                    .with_max_len(1)
                    .for_each(fill_margin)
            },
        );
    }

    /// The power sums of each cell of an axis.
    pub fn moments(&self, axis: usize) -> &[[f64; 2 * ORDER]] {
        &self.margins[axis].moments
    }

    /// The products of an axis's powers with each column.
    pub(super) fn mixed(&self, axis: usize) -> &Matrix {
        &self.margins[axis].mixed
    }

    /// The products of the powers on axis `to` with `functions` (columns of
    /// coefficients) on axis `from`.
    pub(super) fn apply(&self, to: usize, from: usize, functions: &Matrix) -> Matrix {
        let mut result = Matrix::zeros(self.mixed(to).nrows(), functions.ncols());
        let (high, low) = (to.max(from), to.min(from));
        if to == from {
            for j in 0..functions.ncols() {
                let function = column(functions, j);
                for (index, target) in column_mut(&mut result, j).iter_mut().enumerate() {
                    let (cell, power) = (index / ORDER, index % ORDER);
                    let moments = &self.moments(to)[cell][power..][..ORDER];
                    *target = dot(moments, &function[ORDER * cell..]);
                }
            }
        } else {
            let table = &self.tables[high * (high - 1) / 2 + low];
            apply_table(table, to == high, functions, &mut result);
        }
        result
    }
}

#[rustversion::attr(
    since(1.89),
    multiversion::multiversion(targets("x86_64+avx512f", "x86_64+avx2"))
)]
fn apply_table(table: &Table, transpose: bool, functions: &Matrix, result: &mut Matrix) {
    let rows = result.nrows();
    for (&(a, b), Block(block)) in table.cells.iter().zip(&table.blocks) {
        let (from, to) = if transpose { (b, a) } else { (a, b) };
        let (from, to) = (ORDER * from as usize, ORDER * to as usize);
        let mut block = *block;
        if transpose {
            block = std::array::from_fn(|l| std::array::from_fn(|k| block[k][l]));
        }
        let sources = functions.as_slice().chunks_exact(functions.nrows());
        for (source, target) in sources.zip(result.as_mut_slice().chunks_exact_mut(rows)) {
            let source = &source[from..from + ORDER];
            let (mut even, mut odd) = ([0.0; ORDER], [0.0; ORDER]);
            for k in (0..ORDER).step_by(2) {
                accumulate(&mut even, source[k], &block[k]);
                accumulate(&mut odd, source[k + 1], &block[k + 1]);
            }
            accumulate(&mut even, 1.0, &odd);
            accumulate(&mut target[to..to + ORDER], 1.0, &even);
        }
    }
}

/// Writes the row weights times the given multipliers.
#[inline(always)]
fn fill_weights(target: &mut [f64], rows: Range<usize>, factors: [Option<&[f64]>; 3]) {
    target.fill(1.0);
    for factor in factors.into_iter().flatten() {
        for (target, value) in target.iter_mut().zip(&factor[rows.clone()]) {
            *target *= value;
        }
    }
}

/// The cells and positions of some rows, from the `kept` positions if there are any.
#[inline(always)]
fn strip<'a>(
    axis: &'a Axis,
    kept: &'a [f64],
    rows: Range<usize>,
    buffer: &'a mut [f64],
) -> (&'a [u16], &'a [f64]) {
    match kept.get(rows.clone()) {
        Some(positions) => (&axis.cell_of_row[rows], positions),
        None => (
            axis.place_all(rows.start, &mut buffer[..rows.len()]),
            buffer,
        ),
    }
}

/// `sums += factor * terms`, as one vector operation.
#[inline(always)]
fn accumulate(sums: &mut [f64], factor: f64, terms: &[f64; ORDER]) {
    let updated: [f64; ORDER] = std::array::from_fn(|k| sums[k] + factor * terms[k]);
    sums[..ORDER].copy_from_slice(&updated);
}

/// `first` times the powers of `u`, built from whole-vector products.
#[inline(always)]
fn powers(first: f64, u: f64) -> [f64; ORDER] {
    let (square, fourth) = (u * u, (u * u) * (u * u));
    let factor = |k: usize, bit: usize, power: f64| if k & bit == 0 { 1.0 } else { power };
    std::array::from_fn(|k| {
        (first * factor(k, 1, u)) * (factor(k, 2, square) * factor(k, 4, fourth))
    })
}

#[rustversion::attr(
    since(1.89),
    multiversion::multiversion(targets("x86_64+avx512f", "x86_64+avx2"))
)]
#[rustversion::attr(before(1.89), multiversion::multiversion(targets("x86_64+avx2")))]
fn table(axes: [&Axis; 2], kept: [&[f64]; 2], weights: Option<&[f64]>) -> Table {
    let [a, b] = axes;
    let stride = b.maps.len();
    let mut slots = vec![u32::MAX; a.maps.len() * stride];
    let most = slots.len().min(a.cell_of_row.len());
    let (mut cells, mut blocks) = (Vec::new(), Vec::with_capacity(most));
    let [mut factors, mut us, mut vs] = [[0.0; STRIP]; 3];
    let mut targets = [0; STRIP];
    for rows in chunks(a.cell_of_row.len(), STRIP) {
        let factors = &mut factors[..rows.len()];
        fill_weights(
            factors,
            rows.clone(),
            [weights, a.covariate.by, b.covariate.by],
        );
        let (cells_a, us) = strip(a, kept[0], rows.clone(), &mut us);
        let (cells_b, vs) = strip(b, kept[1], rows, &mut vs);
        let pairs = cells_a.iter().zip(cells_b).zip(factors.iter());
        for (target, ((&cell_a, &cell_b), &weight)) in targets.iter_mut().zip(pairs) {
            let slot = &mut slots[cell_a as usize * stride + cell_b as usize];
            if *slot == u32::MAX && weight != 0.0 {
                *slot = blocks.len() as u32;
                cells.push((cell_a, cell_b));
                blocks.push(Block([[0.0; ORDER]; ORDER]));
            }
            *target = *slot;
        }
        for (((&weight, &target), &u), &v) in factors.iter().zip(&targets).zip(us).zip(vs) {
            let Some(Block(block)) = blocks.get_mut(target as usize) else {
                continue;
            };
            let mut even = powers(weight, v);
            let mut odd = even.map(|term| term * u);
            for [even_sums, odd_sums] in bytemuck::cast_slice_mut::<_, [[f64; ORDER]; 2]>(block) {
                *even_sums = std::array::from_fn(|l| even_sums[l] + even[l]);
                *odd_sums = std::array::from_fn(|l| odd_sums[l] + odd[l]);
                (even, odd) = (
                    even.map(|term| term * (u * u)),
                    odd.map(|term| term * (u * u)),
                );
            }
        }
    }
    advance();
    Table { cells, blocks }
}

#[rustversion::attr(
    since(1.89),
    multiversion::multiversion(targets("x86_64+avx512f", "x86_64+avx2"))
)]
#[rustversion::attr(before(1.89), multiversion::multiversion(targets("x86_64+avx2")))]
fn margin(axis: &Axis, columns: &[Column], weights: Option<&[f64]>) -> Margin {
    let cell_count = axis.maps.len();
    let mut total = Margin {
        moments: vec![[0.0; 2 * ORDER]; cell_count],
        mixed: Matrix::zeros(axis.size(), columns.len()),
    };
    // For each cell: the low moments, the high ones, then each column's sums.
    let width = 2 + columns.len();
    let mut part = vec![Lanes([0.0; ORDER]); cell_count * width];
    let [mut factors, mut bys, mut us] = [[1.0; STRIP]; 3];
    let mut terms = vec![Lanes([0.0; ORDER]); STRIP];
    // Without a multiplier, the sums with the ones are the low moments.
    let summed = usize::from(axis.covariate.by.is_none());
    for rows in chunks(axis.cell_of_row.len(), STRIP) {
        let factors = &mut factors[..rows.len()];
        fill_weights(factors, rows.clone(), [weights, axis.covariate.by, None]);
        if let Some(by) = axis.covariate.by {
            bys[..rows.len()].copy_from_slice(&by[rows.clone()]);
        }
        let cells = axis.place_all(rows.start, &mut us[..rows.len()]);
        for (row, (&cell, Lanes(terms))) in cells.iter().zip(&mut terms).enumerate() {
            let (u, first) = (us[row], cell as usize * width);
            let fourth = (u * u) * (u * u);
            // Summed before they are stored: reading them back at once would stall.
            let low = powers(factors[row], u);
            let [Lanes(low_sums), Lanes(high_sums)] = &mut part[first..first + 2] else {
                continue;
            };
            accumulate(low_sums, bys[row], &low);
            accumulate(high_sums, bys[row] * fourth * fourth, &low);
            *terms = low;
        }
        for (j, source) in columns.iter().enumerate().skip(summed) {
            source.fill(rows.start, factors);
            for ((&cell, Lanes(terms)), &value) in cells.iter().zip(&terms).zip(factors.iter()) {
                accumulate(&mut part[cell as usize * width + 2 + j].0, value, terms);
            }
        }
        if rows.end % (2 * CHUNK) == 0 || rows.end == axis.cell_of_row.len() {
            for (cell, sums) in part.chunks_exact_mut(width).enumerate() {
                let Lanes(low) = sums[0];
                accumulate(&mut sums[2].0, summed as f64 / columns[0].scale, &low);
                accumulate(&mut total.moments[cell], 1.0, &low);
                accumulate(&mut total.moments[cell][ORDER..], 1.0, &sums[1].0);
                for (j, Lanes(sums)) in sums[2..].iter().enumerate() {
                    accumulate(
                        &mut column_mut(&mut total.mixed, j)[ORDER * cell..],
                        1.0,
                        sums,
                    );
                }
                sums.fill(Lanes([0.0; ORDER]));
            }
        }
    }
    advance();
    total
}

fn column_products(columns: &[Column], weights: Option<&[f64]>, rows: usize) -> Matrix {
    let count = columns.len();
    let mut total = Matrix::zeros(count, count);
    let (mut roots, mut chunk) = ([1.0; CHUNK], Matrix::zeros(0, 0));
    for rows in chunks(rows, CHUNK) {
        if chunk.nrows() != rows.len() {
            chunk = Matrix::zeros(rows.len(), count);
        }
        for (root, weight) in roots
            .iter_mut()
            .zip(weights.map_or(&[][..], |w| &w[rows.clone()]))
        {
            *root = weight.sqrt();
        }
        for (j, source) in columns.iter().enumerate() {
            let target = column_mut(&mut chunk, j);
            source.fill(rows.start, target);
            (target.iter_mut().zip(&roots)).for_each(|(value, root)| *value *= root);
        }
        total += match count {
            // A matrix product spends longer packing so few columns.
            ..=4 => Matrix::from_fn(count, count, |i, j| {
                dot(column(&chunk, i), column(&chunk, j))
            }),
            _ => cross(&chunk, &chunk),
        };
    }
    total
}
