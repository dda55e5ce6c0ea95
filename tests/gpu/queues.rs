//! Sequences on several queues. A device with one queue runs the same code on that.

use std::{thread, time::Duration};

use bevy::{
    prelude::*,
    tasks::{AsyncComputeTaskPool, block_on},
};
use bevy_kompute::{DeviceOptions, Error, KomputeInitPlugin, TextureFormat, prelude::*};

use crate::support::*;

/// The queues that a device has for each of [`QUEUES`].
fn expected(gpu: &Manager) -> [Queue; 3] {
    let families = &gpu.device().queue_families;
    let computers: u32 = families.iter().filter(|f| f.compute).map(|f| f.count).sum();
    let compute = if computers > 1 { Queue::Compute(0) } else { Queue::Main };
    let has_copier = families.iter().any(|f| f.transfer && !f.compute && !f.graphics);
    [Queue::Main, compute, if has_copier { Queue::Transfer(0) } else { compute }]
}

fn queue_of_a_copy(gpu: &Manager, requested: Queue) -> Result<Queue> {
    let (from, to) = (gpu.tensor(&[4_u32, 5])?, gpu.zeros(2)?);
    let run = gpu.sequence().on(requested).copy(&from, &to)?.download(&to)?.eval_async()?;
    run.wait()?;
    assert_eq!(*to.read()?, [4, 5]);
    Ok(run.queue())
}

#[test]
fn a_sequence_runs_on_the_queue_asked_for_or_the_nearest_that_there_is() -> Result {
    let (engine, plain) = (engine_app_with_queues(), engine_app(false));
    for gpu in [gpu(), manager(&engine)] {
        for (requested, found) in QUEUES.into_iter().zip(expected(&gpu)) {
            assert_eq!(queue_of_a_copy(&gpu, requested)?, found);
            assert!(gpu.queues().contains(&found));
        }
        let values = gpu.tensor(&[1_u32])?;
        let mut sequence = gpu.sequence();
        sequence.on(Queue::Transfer(0)).dispatch(step(&gpu).arg(&values).push(1_u32))?;
        assert_eq!(sequence.eval_async()?.queue(), expected(&gpu)[1], "a dispatch needs compute");
        assert_eq!(fetch(&gpu, &values), [4]);
    }
    assert_eq!(queue_of_a_copy(&manager(&plain), Queue::Compute(0))?, Queue::Main);
    Ok(())
}

#[test]
fn families_and_counts_are_the_users_to_pick() -> Result {
    let families = gpu().device().queue_families.clone();
    let (widest, family) =
        (0..).zip(&families).filter(|f| f.1.compute).max_by_key(|f| f.1.count).unwrap();
    let own = Manager::with_options(&DeviceOptions::default().queues(widest, family.count))?;
    let others: Vec<_> = (0..family.count - 1).map(Queue::Compute).collect();
    assert_eq!(own.queues()[1..], others);
    for number in 0..6 {
        let found = others.iter().cycle().nth(number as usize).copied().unwrap_or_default();
        assert_eq!(queue_of_a_copy(&own, Queue::Compute(number))?, found);
    }

    let mut app = App::new();
    let early = KomputeInitPlugin::default().compute_queues(u32::MAX).transfer_queues(0);
    app.add_plugins((early, engine_plugins(false), KomputePlugin::default()));
    let queues = manager(&start(app)).queues();
    let spare =
        families.iter().skip(1).find(|f| f.compute).map_or(families[0].count - 1, |f| f.count);
    assert_eq!(queues[1..], (0..spare).map(Queue::Compute).collect::<Vec<_>>());
    Ok(())
}

#[test]
fn an_image_written_on_one_queue_is_read_on_each_other() -> Result {
    let app = engine_app_with_queues();
    let gpu = manager(&app);
    let declarations = "@group(0) @binding(0) var image: texture_storage_2d<r32uint, write>;
                        var<immediate> base: u32;";
    let paint = kernel(declarations, "textureStore(image, id.xy, vec4u(base + i + 64u * id.y));");
    let paint = gpu.algorithm(paint)?;
    let image = gpu.image::<u32>(ImageSize::D2(64, 4), TextureFormat::R32Uint)?;
    let pairs = QUEUES.into_iter().flat_map(|writer| QUEUES.map(|reader| (writer, reader)));
    for (base, (writer, reader)) in (0_u32..).step_by(1000).zip(pairs) {
        gpu.sequence().on(writer).dispatch(paint.arg(&image).push(base))?.eval_async()?;
        gpu.sequence().on(reader).download(&image)?.eval()?;
        assert!(image.read()?.iter().copied().eq(base..base + 256), "{writer} to {reader}");
    }
    Ok(())
}

#[test]
fn frames_and_independent_work_pass_what_waits_for_another_queue() -> Result {
    let (mut app, gate) = (engine_app_with_queues(), Gate::default());
    let gpu = manager(&app);
    let (slow, quick) = (gpu.zeros::<u32>(1)?, gpu.zeros::<u32>(1)?);
    let add = step(&gpu);
    let long =
        gpu.sequence().on(Queue::Compute(0)).record(gate.clone())?.fill(&slow, 1)?.eval_async()?;
    let follower =
        gpu.sequence().dispatch(add.arg(&slow).push(2_u32))?.download(&slow)?.eval_async()?;
    assert!(matches!(follower.wait_timeout(Duration::from_millis(20)), Err(Error::Timeout { .. })));

    // On one queue they can only take their turn.
    if long.queue() == Queue::Main {
        gate.open();
    }
    let each_frame = add.arg(&quick).push(1_u32);
    app.add_systems(Update, move |mut sequence: FrameSequence| -> Result {
        Ok(sequence.dispatch(each_frame.clone()).map(drop)?)
    });
    (0..10).for_each(|_| app.update());
    assert_eq!(fetch(&gpu, &quick), [(0..10).fold(0, |value, _| stepped(value, 1))]);
    assert!(long.queue() == Queue::Main || follower.poll().is_none());

    gate.open();
    // No frame runs now, so only the manager's own threads can complete it.
    block_on(AsyncComputeTaskPool::get().spawn(follower))?;
    assert_eq!(*slow.read()?, [5]);
    Ok(())
}

#[test]
fn a_chain_is_submitted_whole_before_its_first_link_has_ended() -> Result {
    /// Keeps the GPU busy for far longer than it takes to submit two more batches.
    const SPIN: &str =
        "var x = values[i]; for (var n = 0u; n < 20000u; n++) { x = x * 3u + 1u; } values[i] = x;";
    let gpu = gpu();
    let spin = gpu.algorithm(kernel(
        "@group(0) @binding(0) var<storage, read_write> values: array<u32>;",
        SPIN,
    ))?;
    let [a, b, c] = [(); 3].map(|()| gpu.zeros::<u32>(1 << 14).unwrap());
    let mut links = [(); 3].map(|()| gpu.sequence());
    links[0].on(Queue::Compute(0)).dispatch(spin.arg(&a))?;
    links[1].on(Queue::Transfer(0)).copy(&a, &b)?;
    links[2].copy(&b, &c)?.download(&c)?;
    links.iter_mut().try_for_each(Sequence::eval)?;

    // The host may lose any one race with the GPU, but with a wait on the host it would lose all.
    let mut has_chained = false;
    let mut rounds = 1;
    while !has_chained && rounds < 50 {
        let (before, mut runs) = (gpu.stats().submits, Vec::new());
        for (count, link) in (1..).zip(&mut links) {
            runs.push(link.eval_async()?);
            while gpu.stats().submits < before + count {
                thread::yield_now();
            }
        }
        has_chained = runs[0].poll().is_none();
        runs[2].wait()?;
        rounds += 1;
    }
    assert!(has_chained);
    assert_eq!(c.read()?[9], (0..20000 * rounds).fold(0, |value, _| stepped(value, 1)));
    Ok(())
}

#[test]
fn many_threads_record_and_submit_to_all_queues_at_once() -> Result {
    let app = engine_app_with_queues();
    let gpu = manager(&app);
    let count = increment(&gpu);
    let shared = gpu.zeros::<u32>(64)?;
    let work = |seed: u64| -> Result {
        let (mut rng, mut model) = (fastrand::Rng::with_seed(seed), 0);
        let (own, copy) = (gpu.zeros::<u32>(1)?, gpu.zeros::<u32>(1)?);
        for round in 0..40_u32 {
            let mut sequence = gpu.sequence();
            sequence.on(rng.choice(QUEUES).unwrap()).dispatch(step(&gpu).arg(&own).push(round))?;
            sequence.dispatch(count.arg(&shared))?.eval_async()?;
            model = stepped(model, round);
            let run = sequence
                .clear()
                .on(rng.choice(QUEUES).unwrap())
                .copy(&own, &copy)?
                .download(&copy)?
                .eval_async()?;
            match rng.u8(..4) {
                0 => run.wait()?,
                1 => run.wait_timeout(PATIENCE)?,
                2 => block_on(run)?,
                _ => continue,
            }
            assert_eq!(*copy.read()?, [model]);
        }
        Ok(())
    };
    thread::scope(|scope| (0..6).for_each(|seed| _ = scope.spawn(move || work(seed).unwrap())));
    assert_eq!(fetch(&gpu, &shared), [240; 64]);
    Ok(())
}

#[test]
fn an_after_hook_can_wait_for_work_that_crosses_queues() -> Result {
    struct Relay(Manager, Tensor<u32>);
    impl Operation for Relay {
        fn record(&self, _: &mut bevy_kompute::Recorder) -> bevy_kompute::Result<()> {
            Ok(())
        }

        fn after(&self, _: Result<(), &Error>) {
            let Self(gpu, values) = self;
            for queue in [Queue::Compute(0), Queue::Main, Queue::Compute(0)] {
                let add = step(gpu).arg(values).push(1_u32);
                gpu.sequence().on(queue).dispatch(add).unwrap().eval_async().unwrap();
            }
            download(gpu, values);
        }
    }
    let app = engine_app_with_queues();
    let gpu = manager(&app);
    let values = gpu.zeros(1)?;
    let relay = Relay(gpu.clone(), values.clone());
    gpu.sequence().on(Queue::Compute(0)).record(relay)?.eval_async()?.wait_timeout(PATIENCE)?;
    assert_eq!(*values.read()?, [13]);
    Ok(())
}
