//! Reduce, scan and sort, against a kernel that only copies the same numbers.

use std::hint::black_box;

use bevy::prelude::Result;
use bevy_kompute::{
    kernels::{Reduce, Scan, Sort},
    prelude::*,
};

use crate::common::{Figures, race, timed};

const LEN: usize = 4_000_000;
const ROUNDS: usize = 12;

const COPY: &str = "
    @group(0) @binding(0) var<storage, read> input: array<u32>;
    @group(0) @binding(1) var<storage, read_write> output: array<u32>;

    @compute @workgroup_size(128)
    fn main(@builtin(global_invocation_id) id: vec3u) {
        output[id.x] = input[id.x];
    }";

pub fn run(gpu: &Manager, figures: &mut Figures) -> Result {
    let mut rng = fastrand::Rng::with_seed(1);
    let numbers: Vec<u32> = (0..LEN).map(|_| rng.u32(..)).collect();
    let (input, sum) = (gpu.tensor(&numbers)?, gpu.zeros::<u32>(1)?);
    let (copied, scanned, keys) = (gpu.zeros::<u32>(LEN)?, gpu.zeros(LEN)?, gpu.zeros(LEN)?);

    let [mut copy, mut reduce, mut scan, mut unsort, mut sort] = [(); 5].map(|()| gpu.sequence());
    copy.dispatch(gpu.algorithm(Source::wgsl(COPY))?.arg(&input).arg(&copied))?;
    reduce.record(Reduce::sum(&input, &sum))?;
    scan.record(Scan::exclusive(&input, &scanned))?;
    unsort.copy(&input, &keys)?;
    sort.record(Sort::keys(&keys))?;

    let eval = |sequence: &mut Sequence| timed(|| Ok(sequence.eval()?));
    let (mut cpu_sum, mut cpu_keys) = (0, numbers.clone());
    let [copy, reduce, scan, sort, ..] = race(
        ROUNDS,
        [
            ("4 million u32: copy kernel", &mut || eval(&mut copy)),
            ("4 million u32: Reduce::sum", &mut || eval(&mut reduce)),
            ("4 million u32: Scan::exclusive", &mut || eval(&mut scan)),
            ("4 million u32: Sort::keys", &mut || eval(&mut unsort).and_then(|_| eval(&mut sort))),
            ("4 million u32: sum on the CPU", &mut || {
                timed(|| {
                    cpu_sum = black_box(&numbers).iter().copied().fold(0, u32::wrapping_add);
                    Ok(())
                })
            }),
            ("4 million u32: sort_unstable on the CPU", &mut || {
                cpu_keys.copy_from_slice(&numbers);
                timed(|| {
                    black_box(&mut cpu_keys).sort_unstable();
                    Ok(())
                })
            }),
        ],
    )?;

    gpu.sequence()
        .download(&copied)?
        .download(&sum)?
        .download(&scanned)?
        .download(&keys)?
        .eval()?;
    let running = |sum: &mut u32, &number| Some(std::mem::replace(sum, sum.wrapping_add(number)));
    assert!(*copied.read()? == *numbers, "the copy is wrong");
    assert_eq!(*sum.read()?, [cpu_sum], "the sum is wrong");
    assert!(numbers.iter().scan(0, running).eq(scanned.read()?.to_vec()), "the scan is wrong");
    assert!(*keys.read()? == *cpu_keys, "the sort is wrong");

    figures.add("reduce_vs_copy", reduce / copy);
    figures.add("scan_vs_copy", scan / copy);
    figures.add("sort_vs_copy", sort / copy);
    Ok(())
}
