//! Faults that a Vulkan layer injects, as `docs/testing.md` describes. With no such layer these fail,
//! so they run only with `--ignored`.

use std::{fs, process::Command};

use bevy::prelude::*;
use bevy_kompute::{Error, TextureFormat, prelude::*};

use crate::{faults::Game, support::*};

const MIB: usize = 1 << 20;

/// Runs `test` in thirty processes, each of which loses its device at another submit.
fn with_a_loss_at_each_submit(test: impl FnOnce() -> Result) -> Result {
    let rerun = |submit: u32| {
        println!("losing the device at submit {submit}");
        rerun_with(&[("GPU_LOSE_AT_SUBMIT", &submit.to_string())])
    };
    if (1..=30).all(|submit| rerun(submit).is_some()) { Ok(()) } else { test() }
}

#[test]
#[ignore = "needs the layer that injects faults"]
fn a_game_on_its_own_device_survives_a_loss_at_each_of_the_first_30_submits() -> Result {
    with_a_loss_at_each_submit(|| Game::new(|app| _ = app.add_plugins(MinimalPlugins))?.finish())
}

#[test]
#[ignore = "needs the layer that injects faults"]
fn a_game_on_the_engines_device_survives_a_loss_at_each_of_the_first_30_submits() -> Result {
    with_a_loss_at_each_submit(|| Game::new(Game::on_the_engine)?.finish())
}

#[test]
#[ignore = "needs the layer that injects faults"]
fn with_no_recovery_a_loss_raises_one_event_and_the_game_goes_on() -> Result {
    use bevy::render::error_handler::{RenderErrorHandler, RenderErrorPolicy};
    if rerun_with(&[("GPU_LOSE_AT_SUBMIT", "25")]).is_some() {
        return Ok(());
    }
    let mut app = Game::new(Game::on_the_engine)?.app;
    app.insert_resource(RenderErrorHandler(|_, _, _| RenderErrorPolicy::StopRendering));
    update_until(&mut app, |world| world.resource::<Manager>().is_lost());
    (0..50).for_each(|_| app.update());
    assert_eq!(events::<bevy_kompute::GpuFailed>(app.world()).len(), 1);
    refused(manager(&app).wait_idle(), &["lost"]);
    refused(manager(&app).recover(), &["its owner must make the new one"]);
    Ok(())
}

#[test]
#[ignore = "needs the layer that injects faults"]
fn out_of_memory_harms_nothing_and_freeing_lets_the_same_call_succeed() -> Result {
    if rerun_with(&[("GPU_MEMORY_CAP_MIB", "160")]).is_some() {
        return Ok(());
    }
    let gpu = gpu();
    let kept = gpu.tensor(&[1_u32, 2, 3])?;
    let size = ImageSize::D2(2048, 2048);
    let calls: [&dyn Fn() -> bevy_kompute::Result<()>; 4] = [
        &|| gpu.zeros::<u8>(16 * MIB).map(drop),
        &|| gpu.image::<u32>(size, TextureFormat::R32Uint).map(drop),
        &|| gpu.builder().kind(TensorKind::Host).zeros::<u8>(16 * MIB).map(drop),
        &|| kept.resize(4 * MIB).and_then(|()| kept.resize(3)),
    ];
    for call in calls {
        let mut ballast: Vec<_> = std::iter::from_fn(|| gpu.zeros::<u8>(20 * MIB).ok()).collect();
        let crumbs: Vec<_> = std::iter::from_fn(|| gpu.zeros::<u8>(MIB).ok()).collect();
        let before = gpu.stats();
        assert!(before.bytes_in_use > 140 * MIB as u64, "the memory is not full: {before:?}");
        let Err(error @ Error::OutOfMemory { requested, in_use, .. }) = call() else {
            panic!("no error")
        };
        assert!(requested >= 16 * MIB as u64 && in_use == before.bytes_in_use, "{error}");
        refused::<()>(Err(error), &[&requested.to_string(), &in_use.to_string()]);
        assert_eq!((gpu.stats().objects_alive, kept.len()), (before.objects_alive, 3));

        // Transfers go on, however large, through the staging memory that there is.
        let pattern: Vec<_> = (0..20 * MIB).map(|i| (i / 4099) as u8).collect();
        ballast[0].write(&pattern)?;
        assert!(fetch(&gpu, &ballast[0]) == pattern && fetch(&gpu, &kept) == [1, 2, 3]);

        ballast.clear();
        call()?;
        drop(crumbs);
    }
    Ok(())
}

#[test]
#[ignore = "needs lavapipe, and the layer that gives it several queues"]
fn a_manager_ends_safely_while_the_driver_still_tidies_its_last_batch() -> Result {
    let folder = tempfile::tempdir()?;
    let (source, library) = (folder.path().join("slow.c"), folder.path().join("slow.so"));
    fs::write(&source, include_str!("slow_driver.c"))?;
    let built =
        Command::new("cc").args(["-shared", "-fPIC", "-o"]).args([&library, &source]).status();
    assert!(built?.success());
    if let Some(output) =
        rerun_with(&[("LD_PRELOAD", library.to_str().unwrap()), SPOIL_FREED_MEMORY])
    {
        assert!(String::from_utf8_lossy(&output.stderr).contains("delayed"));
        return Ok(());
    }
    for last in QUEUES {
        let gpu = gpu();
        assert!(gpu.queues().len() > 1);
        let values = gpu.zeros::<u32>(1)?;
        gpu.sequence().on(Queue::Compute(0)).fill(&values, 7)?.eval_async()?;
        gpu.sequence().on(last).download(&values)?.eval()?;
        assert_eq!(*values.read()?, [7]);
    }
    Ok(())
}
