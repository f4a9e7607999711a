//! Kernels, and how finely each is discretised.

use std::sync::LazyLock;

use crate::layout::{Cut, Support};
use crate::linalg::{eigen, horner, Matrix};
use crate::sample::Cell;
use crate::thresholds::{MEDIUM_CELLS, NARROW_CELLS};
use crate::{Error, Result};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kernel {
    Gaussian,
    Epanechnikov,
    Biweight,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Estimator {
    /// Simplified smooth backfitting, with the integrated smoother H*.
    Simplified,
    /// Backfitting with ordinary local polynomials.
    Classical,
}

/// The choices that all terms of a model share.
#[derive(Debug, Clone, Copy)]
pub struct Method {
    pub kernel: Kernel,
    pub estimator: Estimator,
}

/// What a smoother is for. Any discretisation of H* is a valid smoother, so
/// work that only compares bandwidths can use a coarse one.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Accuracy {
    Search,
    Scan,
    Fit,
    /// Also resolves the local fits, which depend on the root of the
    /// eigenvalues that a fit may neglect.
    LocalFit,
}

/// Lengths in bandwidths.
pub struct Resolution {
    /// The widest cell.
    pub cell: f64,
    /// The widest panel of the integral over z, and its Gauss-Legendre rule.
    pub panel: f64,
    pub rule: &'static [(f64, f64)],
    /// The parts into which a panel is cut where the data are sparse.
    pub sparse_parts: usize,
    /// The distance beyond which the kernel counts as zero.
    pub reach: f64,
    /// The sum of the eigenvalues that a low-rank factor may leave out.
    pub neglected_trace: f64,
}

/// Nodes and weights on [-1, 1], in increasing order.
pub fn gauss_legendre(order: usize) -> Vec<(f64, f64)> {
    let jacobi = Matrix::from_fn(order, order, |i, j| match i == j + 1 {
        true => i as f64 / (4.0 * (i * i) as f64 - 1.0).sqrt(),
        false => 0.0,
    });
    let (nodes, vectors) = eigen(jacobi);
    let mut rule: Vec<_> = (0..order)
        .map(|k| (nodes[k], 2.0 * vectors[(0, k)].powi(2)))
        .collect();
    rule.sort_by(|a, b| a.0.total_cmp(&b.0));
    rule
}

static EIGHT_POINTS: LazyLock<Vec<(f64, f64)>> = LazyLock::new(|| gauss_legendre(8));
static TWELVE_POINTS: LazyLock<Vec<(f64, f64)>> = LazyLock::new(|| gauss_legendre(12));

/// `exp(-u^2 / 4)` for `|u|` up to 8, to a relative 1e-11 there and to rounding
/// near zero. Unlike the system's `exp`, it vectorises.
#[inline(always)]
fn gaussian_root(u: f64) -> f64 {
    const SERIES: [f64; 10] = {
        let (mut series, mut k) = ([1.0; 10], 1);
        while k < 10 {
            series[k] = series[k - 1] / k as f64;
            k += 1;
        }
        series
    };
    (0..6).fold(horner(&SERIES, u * u * (-0.25 / 64.0)), |power, _| {
        power * power
    })
}

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn kernel_roots(kernel: Kernel, positions: &[f64], centre: f64, inverse: f64) -> Vec<f64> {
    let mut roots = positions.to_vec();
    roots.iter_mut().for_each(|u| *u = (*u - centre) * inverse);
    match kernel {
        Kernel::Gaussian => roots.iter_mut().for_each(|u| *u = gaussian_root(*u)),
        _ => roots.iter_mut().for_each(|u| *u = kernel.shape(*u).sqrt()),
    }
    roots
}

impl Kernel {
    /// The kernel at `u`, scaled to be one at zero.
    #[inline(always)]
    pub fn shape(self, u: f64) -> f64 {
        match self {
            Self::Gaussian => (-0.5 * u * u).exp(),
            Self::Epanechnikov => (1.0 - u * u).max(0.0),
            Self::Biweight => (1.0 - u * u).max(0.0).powi(2),
        }
    }

    /// The root of the kernel at each of `positions`, for a window at `centre`.
    /// All must lie within the kernel's reach.
    pub(crate) fn roots(self, positions: &[f64], centre: f64, bandwidth: f64) -> Vec<f64> {
        kernel_roots(self, positions, centre, 1.0 / bandwidth)
    }

    /// The bandwidth at which the kernel has unit standard deviation.
    pub fn unit_bandwidth(self) -> f64 {
        match self {
            Self::Gaussian => 1.0,
            Self::Epanechnikov => 5f64.sqrt(),
            Self::Biweight => 7f64.sqrt(),
        }
    }

    pub(crate) fn resolution(self, accuracy: Accuracy) -> Resolution {
        use Accuracy::{Fit, LocalFit, Scan, Search};
        let (cell, panel, rule, reach, neglected_trace) = match (self, accuracy) {
            (Self::Gaussian, Search) => (3.0, 5.5, &EIGHT_POINTS, 4.5, 1e-3),
            (Self::Gaussian, Scan) => (3.0, 3.0, &EIGHT_POINTS, 6.0, 1e-4),
            (Self::Gaussian, Fit) => (1.0, 2.5, &TWELVE_POINTS, 8.0, 1e-9),
            (Self::Gaussian, LocalFit) => (1.0, 2.5, &TWELVE_POINTS, 8.0, 1e-12),
            (_, Search) => (0.75, 1.0, &EIGHT_POINTS, 1.0, 3e-2),
            (_, Scan) => (0.75, 0.5, &EIGHT_POINTS, 1.0, 2e-2),
            (_, Fit | LocalFit) => (0.25, 0.25, &EIGHT_POINTS, 1.0, 1e-3),
        };
        Resolution {
            cell,
            panel,
            rule,
            sparse_parts: if matches!(accuracy, Fit | LocalFit) {
                3
            } else {
                1
            },
            reach,
            neglected_trace,
        }
    }
}

impl Method {
    /// The cells that serve `bandwidth` in a sample of `rows` rows.
    pub fn cut(self, bandwidth: f64, accuracy: Accuracy, rows: usize) -> Cut {
        let width = bandwidth * self.kernel.resolution(accuracy).cell;
        // In a long sample, interpolation errors average out within each cell.
        let width = match (self.kernel, accuracy) {
            (Kernel::Gaussian, Accuracy::Fit) if rows > MEDIUM_CELLS.get() => 2.4 * width,
            (Kernel::Gaussian, Accuracy::Fit) if rows > NARROW_CELLS.get() => 1.5 * width,
            _ => width,
        };
        let exact = matches!(accuracy, Accuracy::Fit | Accuracy::LocalFit);
        Cut {
            width,
            bend: width * if exact { 0.08 } else { 0.15 },
            at_knots: exact && rows <= NARROW_CELLS.get(),
        }
    }

    /// The most cells that a covariate may have.
    pub fn cell_limit(self) -> usize {
        match self.estimator {
            Estimator::Simplified => crate::limits::CELLS,
            Estimator::Classical => crate::limits::CLASSICAL_CELLS,
        }
    }

    /// The cells of a `cut`, for a covariate that is smoothed at `bandwidth`.
    pub fn cells(
        self,
        support: &Support,
        covariate: usize,
        bandwidth: f64,
        cut: Cut,
    ) -> Result<Vec<Cell>> {
        let too_small = |limit: usize, unit: &'static str| Error::BandwidthTooSmall {
            covariate,
            bandwidth,
            limit,
            unit,
        };
        if support.range > crate::limits::RANGE_OVER_BANDWIDTH * bandwidth {
            let limit = crate::limits::RANGE_OVER_BANDWIDTH as usize;
            return Err(too_small(limit, "bandwidths to span the range"));
        }
        let mut width = cut.width.min(support.range / 3.5);
        let cut = |width: f64| support.cut(Cut { width, ..cut }, self.cell_limit());
        let mut cells = cut(width).ok_or(too_small(self.cell_limit(), "cells"))?;
        // A far outlier leaves the bulk in one cell, where even a wide kernel
        // needs more of it to see the polynomials that it reproduces.
        while cells.len() < 4 && cells.iter().any(|cell| cell.width() > 0.0) {
            let widths = cells
                .iter()
                .map(|cell| support.distance(cell.lower, cell.upper));
            width = widths.fold(0.0, f64::max).min(width) / 2.1;
            match cut(width) {
                Some(finer) => cells = finer,
                None => break,
            }
        }
        Ok(cells)
    }
}
