//! Recording, replaying, waiting, indirect dispatch and timing.

use std::time::Duration;

use bevy_kompute::{Error, Result, ops::Multiply};

use crate::support::*;

#[test]
fn a_dependent_chain_is_right_each_time_that_it_is_replayed() -> Result<()> {
    let gpu = gpu();
    let (a, b, mut sequence) = (gpu.tensor(&[1_u32; 500])?, gpu.zeros(500)?, gpu.sequence());
    for add in 0..20_u32 {
        sequence.dispatch(step(&gpu).arg(&a).push(add))?.copy(&a, &b)?;
        sequence.dispatch(step(&gpu).arg(&b).push(1_u32))?.copy(&b, &a)?;
    }
    sequence.download(&a)?;
    let mut expected = 1;
    for _ in 0..4 {
        sequence.eval()?;
        expected = (0..20).fold(expected, |value, add| stepped(stepped(value, add), 1));
        assert_eq!(*a.read()?, [expected; 500]);
    }
    Ok(())
}

#[test]
fn each_evaluation_in_flight_sees_the_write_before_it() -> Result<()> {
    let (gpu, gate) = (gpu(), Gate::default());
    let (input, total) = (gpu.zeros::<u32>(1)?, gpu.zeros::<u32>(1)?);
    let declarations = "@group(0) @binding(0) var<storage> input: array<u32>;
                        @group(0) @binding(1) var<storage, read_write> total: array<u32>;";
    let fold = gpu.algorithm(kernel(declarations, "total[i] = total[i] * 3u + input[i];"))?;
    let mut sequence = gpu.sequence();
    for _ in 0..3 {
        sequence.dispatch(fold.arg(&input).arg(&total))?;
    }
    sequence.download(&total)?;
    gpu.sequence().record(gate.clone())?.eval_async()?;
    for value in 1..=10 {
        input.write(&[value])?;
        sequence.eval_async()?;
    }
    gate.open();
    gpu.wait_idle()?;
    assert_eq!(*total.read()?, [(1..=10).flat_map(|value| [value; 3]).fold(0, stepped)]);
    Ok(())
}

#[test]
fn a_timeout_is_not_success_and_the_wait_can_go_on() -> Result<()> {
    let (gpu, gate) = (gpu(), Gate::default());
    let tensor = gpu.zeros::<u32>(1)?;
    let evaluation =
        gpu.sequence().record(gate.clone())?.fill(&tensor, 4)?.download(&tensor)?.eval_async()?;
    assert!(evaluation.poll().is_none());
    assert!(matches!(
        evaluation.wait_timeout(Duration::from_millis(5)),
        Err(Error::Timeout { .. })
    ));
    assert_eq!(*tensor.read()?, [0]);
    gate.open();
    evaluation.wait_timeout(Duration::MAX)?;
    assert!(matches!(evaluation.poll(), Some(Ok(()))));
    assert_eq!(*tensor.read()?, [4]);
    Ok(())
}

#[test]
fn an_evaluation_can_be_awaited() -> Result<()> {
    let gpu = gpu();
    let tensor = gpu.zeros::<u32>(1)?;
    bevy::tasks::block_on(gpu.sequence().fill(&tensor, 4)?.download(&tensor)?.eval_async()?)?;
    assert_eq!(*tensor.read()?, [4]);
    Ok(())
}

#[test]
fn a_sequence_takes_more_after_an_evaluation_and_forgets_on_clear() -> Result<()> {
    let gpu = gpu();
    let (tensor, mut sequence) = (gpu.tensor(&[1_u32])?, gpu.sequence());
    sequence.dispatch(step(&gpu).arg(&tensor).push(0_u32))?.eval()?;
    sequence.download(&tensor)?.eval()?;
    assert_eq!((sequence.len(), tensor.read()?[0]), (2, 9));
    sequence.clear().eval()?;
    assert_eq!((sequence.is_empty(), fetch(&gpu, &tensor)), (true, vec![9]));
    Ok(())
}

#[test]
fn empty_tensors_and_zero_extents_do_nothing() -> Result<()> {
    let gpu = gpu();
    let (empty, full) = (gpu.zeros::<u32>(0)?, gpu.tensor(&[5_u32])?);
    let run = |tensor| step(&gpu).arg(tensor).push(1_u32);
    let mut sequence = gpu.sequence();
    sequence
        .dispatch(run(&empty))?
        .dispatch(run(&full).over(0))?
        .dispatch(run(&full).groups([4, 0, 1]))?;
    sequence.fill(&empty, 1)?.copy(&empty, &full.view(1..)?)?.download(&empty)?;
    sequence.record(Multiply::new(&empty, &empty, &empty))?.eval()?;
    assert_eq!((gpu.stats().dispatches, empty.read()?.len(), fetch(&gpu, &full)), (0, 0, vec![5]));
    Ok(())
}

#[test]
fn an_empty_tensor_beside_a_full_one_has_no_elements() -> Result<()> {
    let gpu = gpu();
    let declarations = "@group(0) @binding(0) var<storage, read_write> out: array<u32>;
                        @group(0) @binding(1) var<storage> none: array<u32>;";
    let measure =
        gpu.algorithm(kernel(declarations, "out[i] = 10u + arrayLength(&none) + none[i];"))?;
    let out = gpu.zeros::<u32>(2)?;
    gpu.sequence().dispatch(measure.arg(&out).arg(&gpu.zeros::<u32>(0)?))?.eval()?;
    assert_eq!(fetch(&gpu, &out), [10, 10]);
    Ok(())
}

#[test]
fn indirect_counts_come_from_the_gpu_and_are_kept_within_the_limit() -> Result<()> {
    let gpu = gpu();
    let (counts, values) = (gpu.tensor(&[99_u32, 0, 1, 1])?, gpu.zeros::<u32>(256)?);
    let (x, mut sequence) = (gpu.tensor(&[2_u32])?, gpu.sequence());
    sequence.copy(&x, &counts.view(1..2)?)?;
    sequence.dispatch(step(&gpu).arg(&values).push(1_u32).indirect(&counts.view(1..)?))?.eval()?;
    let expected = [[1; 128], [0; 128]].concat();
    assert_eq!(fetch(&gpu, &values), expected);

    let most = gpu.device().limits.workgroup_count[0];
    x.write(&[most + 1])?;
    refused(sequence.eval(), &["indirect", "maxComputeWorkGroupCount", &most.to_string()]);
    x.write(&[0])?;
    sequence.eval()?;
    assert_eq!(fetch(&gpu, &values), expected);
    refused(
        sequence.dispatch(step(&gpu).arg(&values).push(1_u32).indirect(&x)),
        &["expected 3, found 1"],
    );
    Ok(())
}

#[test]
fn each_timed_operation_has_a_label_and_a_duration() -> Result<()> {
    let gpu = gpu();
    let (tensor, mut sequence) = (gpu.zeros::<u32>(1 << 20)?, gpu.sequence());
    let run = step(&gpu).arg(&tensor).push(1_u32);
    sequence
        .fill(&tensor, 1)?
        .timed()?
        .dispatch(run.clone())?
        .dispatch(run.label("again"))?
        .download(&tensor)?;
    for _ in 0..3 {
        let evaluation = sequence.eval_async()?;
        evaluation.wait()?;
        let labels: Vec<_> = evaluation.timings().iter().map(|timing| &timing.label).collect();
        assert_eq!(labels, ["Fill", "step.wgsl", "again", "Download"]);
        assert!(evaluation.timings()[1].duration > Duration::ZERO);
        assert_eq!(tensor.read()?[77], 13);
    }
    Ok(())
}

#[test]
fn replaying_creates_no_vulkan_object() -> Result<()> {
    let gpu = gpu();
    let (tensor, counts) = (gpu.zeros::<u32>(100)?, gpu.tensor(&[1_u32; 3])?);
    let mut sequence = gpu.sequence();
    sequence.dispatch(step(&gpu).arg(&tensor).push(1_u32).indirect(&counts))?.download(&tensor)?;
    let mut run =
        |rounds| (0..rounds).try_for_each(|round| tensor.write(&[round; 100]).and(sequence.eval()));
    run(3)?;
    let before = gpu.stats().objects_created;
    run(100)?;
    assert_eq!((gpu.stats().objects_created, tensor.read()?[0]), (before, stepped(99, 1)));
    Ok(())
}
