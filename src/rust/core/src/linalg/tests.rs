use super::{
    cholesky, cross, inverse_root, invert, outer, product, solve_lower, solve_transposed, Matrix,
};

fn scrambled(rows: usize, columns: usize) -> Matrix {
    Matrix::from_fn(rows, columns, |i, j| {
        ((i * i * 7 + j * j * 3 + i * j + 1) as f64).sin()
    })
}

#[test]
fn products_and_inverses_are_nalgebras() {
    // The last size is split into panels.
    for (rows, inner, columns) in [(0, 3, 2), (3, 0, 2), (7, 5, 1), (300, 400, 450)] {
        let (a, b) = (scrambled(rows, inner), scrambled(inner, columns));
        let expected = &a * &b;
        assert!((product(&a, &b) - &expected).norm() < 1e-9);
        assert!((cross(&a.transpose(), &b) - &expected).norm() < 1e-9);
        assert!((outer(&a, &b.transpose()) - &expected).norm() < 1e-9);
    }
    let (square, identity) = (scrambled(101, 101), Matrix::identity(101, 101));
    assert!((invert(&square).unwrap() * &square - &identity).norm() < 1e-8);
    let gram = cross(&square, &square) + &identity;
    let root = inverse_root(&gram).unwrap();
    assert!((cross(&root, &root) * &gram - identity).norm() < 1e-9);
    assert!(inverse_root(&-gram).is_none());
}

#[test]
fn a_cholesky_factor_solves_its_equations() {
    let (wide, added) = (scrambled(40, 90), scrambled(40, 3));
    let (lower, whole) = (
        cholesky(outer(&wide, &wide)).unwrap(),
        &wide * wide.transpose(),
    );
    assert!((&lower * lower.transpose() - &whole).norm() < 1e-9);
    let solution = solve_transposed(&lower, solve_lower(&lower, added.clone()));
    assert!((whole * solution - added).norm() < 1e-9);
}

#[test]
fn a_symmetric_product_in_several_pieces_is_whole() {
    let wide = scrambled(330, 400);
    assert!((outer(&wide, &wide) - &wide * wide.transpose()).norm() < 1e-9);
}
