//! The portable back end, held to a browser's rules: no threads, no waiting, and default limits.

use bevy_kompute::learn::*;

use super::*;
use crate::support::*;

#[test]
fn frames_jobs_and_models_need_no_thread_and_never_wait() -> Result {
    let variables = [
        ("KOMPUTE_LIKE_WEB", "1"),
        ("KOMPUTE_BACKEND", "portable"),
        ("WGPU_SETTINGS_PRIO", "webgpu"),
    ];
    if rerun_with(&variables).is_some() {
        return Ok(());
    }
    let mut app = engine_app(false);
    let gpu = manager(&app);
    assert!(!gpu.can_wait() && gpu.device().limits.storage_buffers <= 8);
    let [framed, polled, worked] = [(); 3].map(|()| gpu.zeros::<u32>(1).unwrap());
    refused(gpu.sequence().fill(&polled, 9)?.eval(), &["portable", "browser", "eval_async"]);
    refused(gpu.wait_idle(), &["browser"]);

    let held = framed.clone();
    app.add_systems(Update, move |mut sequence: FrameSequence| -> Result {
        let step = step(sequence.manager());
        Ok(sequence
            .same_frame()
            .dispatch(step.arg(&held).push(1_u32))?
            .download(&held)
            .map(drop)?)
    });
    let evaluation = gpu
        .sequence()
        .dispatch(step(&gpu).arg(&polled).push(5_u32))?
        .download(&polled)?
        .eval_async()?;
    let job = Job::new(&gpu, step(&gpu).arg(&worked).push(2_u32))?.steps(3);
    let network =
        Network::new(&gpu, &Weights::seeded(&Architecture::new(&[1, 4, 1], Activation::Tanh)?, 1))?;
    let data = Dataset::new(&gpu, [1, 1], &[-1.0, 1.0], &[0.5, -0.5])?;
    let settings = TrainerSettings::new(Loss::Mse, OptimizerSettings::adam(0.02)).batch(2);
    let model = Model::training(&Trainer::new(&network, &data, settings)?)?;
    let [job, model] = [app.world_mut().spawn(job).id(), app.world_mut().spawn(model).id()];
    update_until(&mut app, |world| {
        let progress = world.get::<Model>(model).unwrap().progress();
        let is_trained = progress.steps > 0 && progress.loss < 0.01;
        is_trained
            && matches!(world.get::<Job>(job).unwrap().state(), JobState::Finished)
            && framed.downloads() >= 3
    });
    assert!(matches!(evaluation.poll(), Some(Ok(()))));
    let framed_steps = (0..framed.downloads()).fold(0, |value, _| stepped(value, 1));
    assert_eq!([framed.read()?[0], polled.read()?[0], worked.read()?[0]], [framed_steps, 5, 26]);

    #[cfg(target_os = "linux")]
    for task in std::fs::read_dir("/proc/self/task")? {
        let name = std::fs::read_to_string(task?.path().join("comm")).unwrap_or_default();
        assert!(!name.starts_with("kompute"), "the thread {name} was started");
    }
    Ok(())
}

#[test]
fn what_a_browser_is_given_keeps_layouts_and_floats_and_the_rest_is_refused() -> Result {
    if rerun_with(&[("KOMPUTE_LIKE_WEB", "1"), ("WGPU_SETTINGS_PRIO", "webgpu")]).is_some() {
        return Ok(());
    }
    let gpu = on(Backend::Portable);
    let declarations = "struct Spaced { a: u32, @align(16) b: u32, @size(24) c: u32 }
                        @group(0) @binding(0) var<storage, read_write> items: array<Spaced>;";
    let body = "items[i] = Spaced(i + 1u, bitcast<u32>(f32(i) * 3.4028234e38), bitcast<u32>(f32(i) * -1e-30));";
    let items = gpu.zeros::<u32>(24)?;
    let dispatch = gpu.algorithm(kernel(declarations, body))?.arg(&items.untyped());
    bevy::tasks::block_on(gpu.sequence().dispatch(dispatch)?.download(&items)?.eval_async()?)?;
    let items = items.read()?;
    assert_eq!(
        [items[0], items[12], items[16], items[17]],
        [1, 2, f32::MAX.to_bits(), (-1e-30_f32).to_bits()]
    );

    let image = "@group(0) @binding(0) var image: texture_storage_2d<rgba32float, read_write>;";
    refused(
        gpu.algorithm(kernel(image, "textureStore(image, id.xy, textureLoad(image, id.xy));")),
        &["Rgba32Float", "portable"],
    );
    let eight: String = (0..8)
        .map(|i| format!("@group(0) @binding({i}) var<storage, read_write> b{i}: u32;"))
        .collect();
    let writes: String = (0..8).map(|i| format!("b{i} = pushed[1];")).collect();
    refused(
        gpu.algorithm(kernel(&(eight + "var<immediate> pushed: array<u32, 2>;"), &writes)),
        &["push constants", "8"],
    );
    Ok(())
}
