//! Kinds, views, shapes, resizing, and how much moves.

use bevy_kompute::{Result, f16, prelude::*};

use crate::support::*;

const KINDS: [TensorKind; 3] = [TensorKind::Device, TensorKind::Host, TensorKind::Storage];

#[test]
fn every_kind_is_written_computed_on_and_copied() -> Result<()> {
    let gpu = gpu();
    for kind in KINDS {
        let (tensor, out) = (gpu.builder().kind(kind).tensor(&[1_u32, 2, 3])?, gpu.zeros(3)?);
        tensor.view(1..2)?.write(&[5])?;
        gpu.sequence()
            .dispatch(step(&gpu).arg(&tensor).push(1_u32))?
            .copy(&tensor, &out)?
            .eval()?;
        assert_eq!(fetch(&gpu, &out), [4, 16, 10], "{kind:?}");
    }
    Ok(())
}

#[test]
fn only_a_host_tensor_shows_results_with_no_download() -> Result<()> {
    let gpu = gpu();
    let (device, host) =
        (gpu.tensor(&[1_u32])?, gpu.builder().kind(TensorKind::Host).tensor(&[1_u32])?);
    gpu.sequence().fill(&device, 7)?.fill(&host, 7)?.eval()?;
    assert_eq!((device.read()?[0], host.read()?[0]), (1, 7));
    Ok(())
}

#[test]
fn new_tensors_are_zero_in_reused_memory() -> Result<()> {
    let gpu = gpu();
    for kind in KINDS {
        gpu.sequence().fill(&gpu.builder().kind(kind).zeros(1001)?, 0xAB_u8)?.eval()?;
        let out = gpu.tensor(&[1_u8; 1001])?;
        gpu.sequence().copy(&gpu.builder().kind(kind).zeros(1001)?, &out)?.eval()?;
        assert_eq!(fetch(&gpu, &out), [0; 1001]);
    }
    Ok(())
}

#[test]
fn a_readout_keeps_its_values() -> Result<()> {
    let gpu = gpu();
    let tensor = gpu.tensor(&[1_u32, 2])?;
    let first = tensor.read()?;
    tensor.view(..1)?.write(&[8])?;
    let second = tensor.read()?;
    gpu.sequence().fill(&tensor, 5)?.download(&tensor)?.eval()?;
    let mut third = [0; 2];
    gpu.sequence().fill(&tensor, 6)?.eval_async()?;
    gpu.download_into(&tensor, &mut third)?;
    assert_eq!([&*first, &*second, &*tensor.read()?, &third], [[1, 2], [8, 2], [5, 5], [6, 6]]);
    Ok(())
}

fn fills_and_copies_any_range<T: Element + PartialEq + std::fmt::Debug>(
    gpu: &Manager,
    value: T,
) -> Result<()> {
    for (len, range) in [(1, 0..1), (7, 1..6), (9, 3..4), (13, 2..13), (5003, 1..5002)] {
        let (tensor, copy) = (gpu.zeros::<T>(len)?, gpu.zeros::<T>(len + 1)?);
        gpu.sequence()
            .fill(&tensor.view(range.clone())?, value)?
            .copy(&tensor, &copy.view(1..)?)?
            .eval()?;
        let mut expected = vec![T::zeroed(); len + 1];
        expected[1..][range].fill(value);
        assert_eq!(fetch(gpu, &copy), expected);
    }
    Ok(())
}

#[test]
fn odd_byte_lengths_fill_and_copy() -> Result<()> {
    let gpu = gpu();
    fills_and_copies_any_range(&gpu, 0xA7_u8)?;
    fills_and_copies_any_range(&gpu, -2_i16)?;
    fills_and_copies_any_range(&gpu, f16::from_f32(1.5))?;
    fills_and_copies_any_range(&gpu, [1_u8, 2, 3])?;
    fills_and_copies_any_range(&gpu, [1_u8, 2, 3, 4])?;
    fills_and_copies_any_range(&gpu, 0x0102_0304_0506_0708_u64)?;
    fills_and_copies_any_range(&gpu, bevy::math::vec3(1.0, 2.0, 3.0))
}

#[test]
fn a_view_is_bound_and_downloaded_alone() -> Result<()> {
    let gpu = gpu();
    let tensor = gpu.tensor(&[1_u32; 200])?;
    let (bound, fetched) = (tensor.view(64..70)?, tensor.view(60..66)?);
    gpu.sequence().dispatch(step(&gpu).arg(&bound).push(0_u32))?.download(&fetched)?.eval()?;
    let with_threes = |range| {
        (0..200)
            .map(|i| if std::ops::Range::contains(&range, &i) { 3 } else { 1 })
            .collect::<Vec<_>>()
    };
    assert_eq!(*tensor.read()?, with_threes(64..66));
    assert_eq!(fetch(&gpu, &tensor), with_threes(64..70));
    Ok(())
}

#[test]
fn disjoint_views_need_no_barrier_and_overlapping_ones_get_one() -> Result<()> {
    let gpu = gpu();
    let tensor = gpu.tensor(&[1_u32; 192])?;
    gpu.sequence().upload(&tensor)?.eval()?;
    let barriers = |ranges: [std::ops::Range<usize>; 2]| -> Result<u64> {
        let (before, mut sequence) = (gpu.stats().barriers, gpu.sequence());
        for range in ranges {
            sequence.dispatch(step(&gpu).arg(&tensor.view(range)?).push(0_u32))?;
        }
        sequence.eval()?;
        Ok(gpu.stats().barriers - before)
    };
    assert_eq!([barriers([0..64, 64..128])?, barriers([0..65, 64..128])?], [0, 1]);
    Ok(())
}

#[test]
fn a_shape_follows_reshape_and_resize() -> Result<()> {
    let tensor = gpu().zeros::<f32>(12)?;
    let matrix = tensor.reshape(&[3, 4])?;
    assert_eq!((tensor.shape(), matrix.shape()), (vec![12], vec![3, 4]));
    tensor.resize(20)?;
    assert_eq!(matrix.shape(), [5, 4]);
    refused(tensor.reshape(&[3, 7]), &["[3, 7]", "20"]);
    refused(tensor.reshape(&[usize::MAX, 2, 10]), &["20"]);
    Ok(())
}

#[test]
fn a_cast_shares_the_bytes() -> Result<()> {
    let tensor = gpu().tensor(&[1.0_f32, 2.0, 3.0])?;
    tensor.cast::<u32>()?.view(1..2)?.write(&[5.0_f32.to_bits()])?;
    assert_eq!(*tensor.read()?, [1.0, 5.0, 3.0]);
    refused(tensor.cast::<u64>(), &["u64", "8 bytes"]);
    refused(tensor.cast::<u8>()?.view(1..5)?.cast::<u32>(), &["aligns to 4"]);
    Ok(())
}

#[test]
fn resize_keeps_what_only_the_gpu_has() -> Result<()> {
    let gpu = gpu();
    for kind in KINDS {
        let (tensor, out) = (gpu.builder().kind(kind).zeros::<u32>(3)?, gpu.zeros(5000)?);
        gpu.sequence().fill(&tensor, 7)?.eval()?;
        tensor.resize(2)?;
        tensor.resize(5000)?;
        gpu.sequence().copy(&tensor, &out)?.eval()?;
        assert_eq!(fetch(&gpu, &out), [&[7, 7][..], &[0; 4998]].concat());
    }
    Ok(())
}

#[test]
fn growth_is_amortised() -> Result<()> {
    let gpu = gpu();
    let (tensor, before) = (gpu.zeros::<u32>(0)?, gpu.stats().objects_created);
    for i in 0..10_000 {
        tensor.resize(i + 1)?;
        tensor.view(i..)?.write(&[i as u32])?;
    }
    assert!(gpu.stats().objects_created - before <= 14);
    assert_eq!(fetch(&gpu, &tensor), (0..10_000).collect::<Vec<_>>());
    Ok(())
}

#[test]
fn a_recorded_sequence_sees_each_new_length() -> Result<()> {
    let gpu = gpu();
    let declarations = "@group(0) @binding(0) var<storage, read_write> values: array<u32>;";
    let measure = gpu.algorithm(kernel(declarations, "values[i] = arrayLength(&values);"))?;
    let (tensor, mut sequence) = (gpu.zeros::<u32>(100)?, gpu.sequence());
    sequence.dispatch(measure.arg(&tensor))?.download(&tensor)?;
    for len in [100, 3, 0, 70, 1000] {
        tensor.resize(len)?;
        sequence.eval()?;
        assert_eq!(*tensor.read()?, vec![len as u32; len]);
    }
    Ok(())
}

#[test]
fn a_view_past_a_shrunken_end_is_an_error() -> Result<()> {
    let gpu = gpu();
    let tensor = gpu.zeros::<u32>(10)?;
    let (view, mut sequence) = (tensor.view(4..8)?, gpu.sequence());
    sequence.fill(&view, 1)?;
    tensor.resize(6)?;
    refused(view.read(), &["4..8", "6 elements"]);
    refused(sequence.eval(), &["4..8", "6 elements"]);
    tensor.resize(8)?;
    sequence.eval()?;
    assert_eq!(fetch(&gpu, &tensor), [0, 0, 0, 0, 1, 1, 1, 1]);
    Ok(())
}

#[test]
fn a_large_tensor_moves_through_bounded_staging_and_a_small_write_moves_only_itself() -> Result<()>
{
    const MIB: u64 = 1 << 20;
    let gpu = gpu();
    let mut values: Vec<u32> = (0..20 << 20).collect();
    let storage = gpu.builder().kind(TensorKind::Storage).tensor(&values)?;
    let tensor = gpu.zeros(values.len())?;
    gpu.sequence().copy(&storage, &tensor)?.download(&tensor)?.eval()?;
    assert!(*tensor.read()? == values);
    assert!(gpu.stats().bytes_in_use <= (2 * 80 + 65) * MIB);

    let before = gpu.stats().bytes_uploaded;
    values[1_000_000..][..256].fill(7);
    tensor.view(1_000_000..1_000_256)?.write(&[7; 256])?;
    assert!(fetch(&gpu, &tensor) == values);
    assert_eq!(gpu.stats().bytes_uploaded - before, 1024);
    Ok(())
}

#[test]
fn memory_is_freed_in_any_drop_order() -> Result<()> {
    let gpu = gpu();
    let (before, gate) = (gpu.stats().bytes_in_use, Gate::default());
    let (tensor, out) = (gpu.tensor(&[2_u32; 1000])?, gpu.zeros(1)?);
    let evaluation = gpu
        .sequence()
        .record(gate.clone())?
        .copy(&tensor.view(..1)?, &out)?
        .download(&out)?
        .eval_async()?;
    drop(tensor);
    assert!(gpu.stats().bytes_in_use >= before + 4000);
    gate.open();
    evaluation.wait()?;
    assert!(gpu.stats().bytes_in_use < before + 4000);
    drop((gpu, evaluation));
    assert_eq!(*out.read()?, [2]);
    Ok(())
}
