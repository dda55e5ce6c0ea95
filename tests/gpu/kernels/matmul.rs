use bevy_kompute::{kernels::Matmul, prelude::*};

use super::{assert_same, record, replace, run};
use crate::support::{fetch, gpu, refused};

/// Small whole numbers, whose sums are exact in any order.
fn whole_numbers(rng: &mut fastrand::Rng, len: usize) -> Vec<f32> {
    (0..len).map(|_| rng.i8(-4..=4).into()).collect()
}

fn check(gpu: &Manager, [rows, depth, columns]: [usize; 3], [transpose_a, transpose_b]: [bool; 2]) {
    let mut rng = fastrand::Rng::with_seed((rows + 7 * depth + 49 * columns) as u64);
    let (a, b) = (whole_numbers(&mut rng, rows * depth), whole_numbers(&mut rng, depth * columns));
    let of_a = |row, k| if transpose_a { a[k * rows + row] } else { a[row * depth + k] };
    let of_b =
        |k, column| if transpose_b { b[column * depth + k] } else { b[k * columns + column] };
    let expected: Vec<f32> = (0..rows * columns)
        .map(|at| (0..depth).map(|k| of_a(at / columns, k) * of_b(k, at % columns)).sum())
        .collect();

    // Each is a view with NaN after it, which shows a read or a write past its end.
    let guarded = |values: &[f32]| gpu.tensor(&[values, &[f32::NAN; 64]].concat()).unwrap();
    let matrix = |values: &[f32], mut shape: [usize; 2], flip: bool| {
        shape.rotate_left(flip.into());
        guarded(values).view(..values.len()).unwrap().reshape(&shape).unwrap()
    };
    let product = guarded(&vec![9.0; expected.len()]);
    let (a, b) =
        (matrix(&a, [rows, depth], transpose_a), matrix(&b, [depth, columns], transpose_b));
    let mut matmul = Matmul::new(&a, &b, &product.view(..expected.len()).unwrap());
    matmul = if transpose_a { matmul.transpose_a() } else { matmul };
    run(gpu, if transpose_b { matmul.transpose_b() } else { matmul });
    let found = fetch(gpu, &product);
    assert_same(&found[..expected.len()], &expected);
    assert!(found[expected.len()..].iter().all(|guard| guard.is_nan()));
}

#[test]
fn any_sizes_and_transposes_match_a_plain_loop() {
    let (gpu, mut rng) = (gpu(), fastrand::Rng::with_seed(6));
    let edges = [[1, 1, 1], [0, 3, 2], [3, 0, 2], [64, 16, 64], [65, 17, 33], [260, 36, 264]];
    let random: Vec<_> = (0..12).map(|_| [(); 3].map(|()| rng.usize(1..100))).collect();
    for sizes in edges.into_iter().chain(random) {
        for flips in [[false, false], [false, true], [true, false], [true, true]] {
            check(&gpu, sizes, flips);
        }
    }
}

#[test]
fn a_product_deeper_than_a_shader_may_loop_is_whole() {
    check(&gpu(), [2, 270_001, 3], [false, false]);
}

#[test]
fn a_recorded_product_follows_an_operand_that_gains_rows() {
    let gpu = gpu();
    let (a, product) = (gpu.zeros(0).unwrap().reshape(&[0, 2]).unwrap(), gpu.zeros(0).unwrap());
    let b = gpu.tensor(&[10.0, 1.0]).unwrap().reshape(&[2, 1]).unwrap();
    let mut sequence = gpu.sequence();
    sequence.record(Matmul::new(&a, &b, &product)).unwrap().eval().unwrap();
    replace(&a, &[1.0, 2.0, 3.0, 4.0]);
    product.resize(2).unwrap();
    sequence.eval().unwrap();
    assert_eq!(fetch(&gpu, &product), [12.0, 34.0]);
}

#[test]
fn shapes_that_do_not_fit_are_both_named() {
    let gpu = gpu();
    let (flat, product) = (gpu.zeros::<f32>(6).unwrap(), gpu.zeros(5).unwrap());
    let a = flat.reshape(&[2, 3]).unwrap();
    refused(record(&gpu, Matmul::new(&a, &a, &product)), &["2x3 cannot multiply 2x3"]);
    refused(record(&gpu, Matmul::new(&a, &a, &product).transpose_b()), &["is 2x2", "has 5"]);
    refused(record(&gpu, Matmul::new(&a, &flat, &product)), &["`b`", "[6]", "reshape"]);
    refused(
        record(&gpu, Matmul::new(&a, &a, &flat.view(..4).unwrap()).transpose_b()),
        &["overlap"],
    );
}
