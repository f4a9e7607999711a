//! The pass over the rows: weighted sums of products of columns and of the
//! powers within each cell.
//!
//! Each sum belongs to one task, which reads the rows in order. No result
//! therefore depends on the number of threads. The loops are compiled for
//! several instruction sets, none of which fuses or reorders the arithmetic.

use std::ops::Range;

use multiversion::multiversion;
use rayon::prelude::*;

use super::{chunks, Axis, Column, CHUNK, ORDER};
use crate::linalg::{add_scaled, column, column_mut, cross, dot, Matrix};
use crate::runtime::{advance, begin_stage};

/// Sums of `u^k v^l` over the rows in one pair of cells, with `k` the row.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Block([[f64; ORDER]; ORDER]);

/// The occupied pairs of cells of two axes.
struct Table {
    cells: Vec<(u16, u16)>,
    blocks: Vec<Block>,
}

/// The sums that involve a single axis.
struct Margin {
    moments: Vec<[f64; 2 * ORDER]>,
    /// Powers by columns.
    mixed: Matrix,
}

/// Weighted inner products between all columns and cell polynomials.
pub struct Products {
    /// Columns by columns.
    pub columns: Matrix,
    margins: Vec<Margin>,
    /// The table of axes `a > b` is at `a (a - 1) / 2 + b`.
    tables: Vec<Table>,
}

impl Products {
    pub(super) fn new(
        columns: &[Column],
        axes: &[Axis],
        weights: Option<&[f64]>,
        rows: usize,
    ) -> Self {
        let pairs: Vec<_> = (0..axes.len())
            .flat_map(|a| (0..a).map(move |b| (a, b)))
            .collect();
        begin_stage(pairs.len() + axes.len());
        let margin = |axis: &Axis| margin(axis, columns, weights);
        let table = |&(a, b): &(usize, usize)| table(&axes[a], &axes[b], weights);
        let (tables, (margins, columns)) = rayon::join(
            || pairs.par_iter().with_max_len(1).map(table).collect(),
            || {
                rayon::join(
                    || axes.par_iter().with_max_len(1).map(margin).collect(),
                    || column_products(columns, weights, rows),
                )
            },
        );
        Self {
            columns,
            margins,
            tables,
        }
    }

    /// The power sums of each cell of an axis.
    pub fn moments(&self, axis: usize) -> &[[f64; 2 * ORDER]] {
        &self.margins[axis].moments
    }

    /// The products of an axis's powers with each column.
    pub fn mixed(&self, axis: usize) -> &Matrix {
        &self.margins[axis].mixed
    }

    /// The products of the powers on axis `to` with `functions` (columns of
    /// coefficients) on axis `from`.
    pub fn apply(&self, to: usize, from: usize, functions: &Matrix) -> Matrix {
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

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn apply_table(table: &Table, transpose: bool, functions: &Matrix, result: &mut Matrix) {
    for (&(a, b), Block(block)) in table.cells.iter().zip(&table.blocks) {
        let (from, to, block) = match transpose {
            true => (b, a, std::array::from_fn(|l| block.map(|row| row[l]))),
            false => (a, b, *block),
        };
        for j in 0..functions.ncols() {
            let function = &column(functions, j)[ORDER * from as usize..][..ORDER];
            let mut sum = [0.0; ORDER];
            for k in 0..ORDER {
                for l in 0..ORDER {
                    sum[l] += function[k] * block[k][l];
                }
            }
            let target = &mut column_mut(result, j)[ORDER * to as usize..][..ORDER];
            for l in 0..ORDER {
                target[l] += sum[l];
            }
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

/// `first` times the powers of `u`, built from whole-vector products.
#[inline(always)]
fn powers(first: f64, u: f64) -> [f64; ORDER] {
    let (square, fourth) = (u * u, (u * u) * (u * u));
    let low = [first, first * u];
    let half = [low[0], low[1], low[0] * square, low[1] * square];
    std::array::from_fn(|k| if k < 4 { half[k] } else { half[k - 4] * fourth })
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn table(a: &Axis, b: &Axis, weights: Option<&[f64]>) -> Table {
    let stride = b.maps.len();
    let mut slots = vec![u32::MAX; a.maps.len() * stride];
    let most = slots.len().min(a.cell_of_row.len());
    let (mut cells, mut blocks) = (Vec::new(), Vec::with_capacity(most));
    let mut buffer = [0.0; CHUNK];
    for rows in chunks(a.cell_of_row.len(), CHUNK) {
        let factors = [weights, a.covariate.by, b.covariate.by];
        fill_weights(&mut buffer[..rows.len()], rows.clone(), factors);
        for (row, &weight) in rows.zip(&buffer) {
            if weight == 0.0 {
                continue;
            }
            let ((cell_a, u), (cell_b, v)) = (a.place(row), b.place(row));
            let slot = &mut slots[cell_a * stride + cell_b];
            if *slot == u32::MAX {
                *slot = blocks.len() as u32;
                cells.push((cell_a as u16, cell_b as u16));
                blocks.push(Block([[0.0; ORDER]; ORDER]));
            }
            let mut terms = powers(weight, v);
            for sums in &mut blocks[*slot as usize].0 {
                for l in 0..ORDER {
                    sums[l] += terms[l];
                    terms[l] *= u;
                }
            }
        }
    }
    advance();
    Table { cells, blocks }
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn margin(axis: &Axis, columns: &[Column], weights: Option<&[f64]>) -> Margin {
    let empty = || Margin {
        moments: vec![[0.0; 2 * ORDER]; axis.maps.len()],
        mixed: Matrix::zeros(axis.size(), columns.len()),
    };
    let (mut total, mut part) = (empty(), empty());
    let mut terms = Vec::with_capacity(CHUNK);
    let mut buffer = [0.0; CHUNK];
    for rows in chunks(axis.cell_of_row.len(), CHUNK / 4) {
        let buffer = &mut buffer[..rows.len()];
        fill_weights(buffer, rows.clone(), [weights, axis.covariate.by, None]);
        terms.clear();
        for (row, &weight) in rows.clone().zip(buffer.iter()) {
            let (cell, u) = axis.place(row);
            let low = powers(weight, u);
            let by = axis.covariate.multiplier(row);
            let fourth = (u * u) * (u * u);
            let high = by * fourth * fourth;
            let moments = &mut part.moments[cell];
            for k in 0..ORDER {
                moments[k] += by * low[k];
            }
            for k in 0..ORDER {
                moments[ORDER + k] += high * low[k];
            }
            terms.push(low);
        }
        let cells = &axis.cell_of_row[rows.clone()];
        for (j, source) in columns.iter().enumerate() {
            source.fill(rows.start, buffer);
            let sums = column_mut(&mut part.mixed, j).as_chunks_mut::<ORDER>().0;
            for ((&cell, terms), &value) in cells.iter().zip(&terms).zip(buffer.iter()) {
                let before = sums[cell as usize];
                sums[cell as usize] = std::array::from_fn(|k| before[k] + value * terms[k]);
            }
        }
        if rows.end % (2 * CHUNK) == 0 || rows.end == axis.cell_of_row.len() {
            let moments = part.moments.as_flattened_mut();
            add_scaled(total.moments.as_flattened_mut(), 1.0, moments);
            moments.fill(0.0);
            total.mixed += &part.mixed;
            part.mixed.fill(0.0);
        }
    }
    advance();
    total
}

fn column_products(columns: &[Column], weights: Option<&[f64]>, rows: usize) -> Matrix {
    let count = columns.len();
    let mut total = Matrix::zeros(count, count);
    let mut roots = [1.0; CHUNK];
    for rows in chunks(rows, CHUNK) {
        let mut chunk = Matrix::zeros(rows.len(), count);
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
