//! Diagnostics, spans and the memory report.

use std::sync::{Arc, Mutex};

use bevy::{
    diagnostic::{DiagnosticPath, DiagnosticsStore},
    log::{
        tracing::{Subscriber, span, subscriber},
        tracing_subscriber::{
            Layer, Registry,
            layer::{Context, SubscriberExt},
        },
    },
    prelude::*,
};
use bevy_kompute::{KomputeDiagnosticsPlugin as Plugin, TextureFormat, prelude::*};

use crate::{jobs::*, support::*};

#[test]
fn diagnostics_add_up_to_the_work_of_frames_and_jobs() -> Result {
    let mut app = App::new();
    app.add_plugins((MinimalPlugins, KomputePlugin::default(), Plugin::default()));
    let mut app = roomy(start(app));
    let gpu = manager(&app);
    app.world_mut().spawn(Job::new(&gpu, Walk::new(&gpu))?.steps(6).label("/walk//"));
    let (values, add) = (gpu.zeros::<u32>(250)?, step(&gpu));
    app.add_systems(Update, move |mut sequence: FrameSequence, mut frames: Local<u32>| -> Result {
        *frames += 1;
        if *frames <= 5 {
            values.write(&[1; 250])?;
            sequence.timed()?.dispatch(add.arg(&values).push(1_u32).label("add"))?;
        }
        Ok(())
    });
    (0..9).for_each(|_| frame(&mut app));

    let store = app.world().resource::<DiagnosticsStore>();
    let total = |path: DiagnosticPath| store.get(&path).unwrap().values().sum::<f64>();
    let counts =
        [Plugin::DISPATCHES, Plugin::UPLOADED, Plugin::DOWNLOADED, Plugin::SUBMITS].map(total);
    assert_eq!(counts, [5.0 + 12.0, 5000.0 + 400.0, 3.0 * 404.0, gpu.stats().submits as f64]);
    assert_eq!(store.get(&Plugin::MEMORY).unwrap().value(), Some(gpu.stats().bytes_in_use as f64));
    assert!(total(Plugin::gpu_time("add")) > 0.0 && total(Plugin::gpu_time("/walk//")) > 0.0);
    Ok(())
}

#[test]
fn the_memory_report_lists_live_tensors_by_label() -> Result {
    let gpu = gpu();
    let _small = [(); 2].map(|()| gpu.builder().label("seeds").zeros::<u32>(16));
    let _map =
        gpu.builder().label("map").image::<u8>(ImageSize::D2(32, 32), TextureFormat::Rgba8Unorm)?;
    drop(gpu.builder().label("gone").zeros::<f32>(9999)?);
    let report = gpu.memory_report();
    assert_eq!(report.other_bytes + 4096 + 128, gpu.stats().bytes_in_use);
    let lines: Vec<_> = report
        .to_string()
        .lines()
        .map(|line| line.split_whitespace().collect::<Vec<_>>().join(" "))
        .collect();
    assert_eq!(
        lines[1..3],
        ["4096 1 ImageTensor<u8> `map` (Device)", "128 2 Tensor<u32> `seeds` (Device)"]
    );
    assert_eq!(lines.len(), 4 + usize::from(report.budget.is_some()));
    Ok(())
}

#[test]
fn the_hosts_work_shows_as_spans() {
    struct Names(Arc<Mutex<Vec<&'static str>>>);
    impl<S: Subscriber> Layer<S> for Names {
        fn on_new_span(&self, span: &span::Attributes, _: &span::Id, _: Context<S>) {
            self.0.lock().unwrap().push(span.metadata().name());
        }
    }
    // A process has one subscriber.
    if rerun_with(&[]).is_some() {
        return;
    }
    let names = Arc::default();
    subscriber::set_global_default(Registry::default().with(Names(Arc::clone(&names)))).unwrap();
    let gpu = gpu();
    gpu.sequence().record(Walk::new(&gpu)).unwrap().eval().unwrap();
    for name in ["compile", "evaluate", "submit", "wait", "land"] {
        assert!(names.lock().unwrap().contains(&format!("kompute_{name}").as_str()), "{name}");
    }
}
