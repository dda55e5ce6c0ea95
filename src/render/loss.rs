//! Keeps the renderer from panicking when a submit of ours finds the device lost.
//!
//! Bevy looks for a loss once in a frame, before it extracts, and expects its own submit at the frame's
//! end to be what finds one. Ours come at other times.

use std::time::Duration;

use bevy::{
    app::SubApp,
    ecs::{
        error::{FallbackErrorHandler, debug},
        schedule::{ScheduleLabel, SingleThreadedExecutor},
    },
    prelude::*,
    render::{Render, RenderStartup, RenderSystems, renderer::RenderQueue, view::ExtractedWindows},
    window::{RawHandleWrapper, WindowClosing},
};

use crate::compute::Manager;

/// How long the renderer waits for a submit that is under way. One that uploads much takes longer.
const PATIENCE: Duration = Duration::from_millis(1);

#[derive(Resource, Default)]
pub(super) struct Watch {
    gpu: Option<Manager>,
    has_started: bool,
    has_drawn: bool,
}

#[derive(ScheduleLabel, Clone, Debug, PartialEq, Eq, Hash)]
struct GuardedRender;

pub(super) fn register(render_app: &mut SubApp) {
    render_app
        .init_resource::<Watch>()
        .add_systems(RenderStartup, |mut watch: ResMut<Watch>| {
            (watch.has_started, watch.has_drawn) = (true, false)
        })
        .add_systems(
            Render,
            end_first_pause
                .run_if(not(has_drawn))
                .after(RenderSystems::Prepare)
                .before(super::extract::submit_work),
        );
    guard_extraction(render_app);
    guard_drawing(render_app);
}

/// Whether extraction is about to drop a window's surface, which waits for the whole device.
fn drops_a_surface(main: &World, render: &World) -> bool {
    // At exit there is only the message: no window loses its handle or is marked as closing.
    let is_closing =
        main.get_resource::<Messages<WindowClosing>>().is_some_and(|all| !all.is_empty());
    let is_going = |&window: &Entity| is_closing || main.get::<RawHandleWrapper>(window).is_none();
    render.get_resource::<ExtractedWindows>().is_some_and(|windows| windows.keys().any(is_going))
}

/// After a loss in the very first frame, Bevy extracts with none of the resources that it makes at
/// its start.
fn guard_extraction(render_app: &mut SubApp) {
    let Some(mut extract) = render_app.take_extract() else { return };
    render_app.set_extract(move |main, render| {
        let mut watch = render.resource_mut::<Watch>();
        watch.gpu = main.get_resource::<Manager>().cloned();
        let (gpu, has_started) = (watch.gpu.clone(), watch.has_started);
        let Some(gpu) = gpu.filter(|_| !has_started || drops_a_surface(main, render)) else {
            return extract(main, render);
        };
        // No submit may come between our look and the renderer's.
        let scheduler = gpu.scheduler();
        scheduler.pause(super::extract::PAUSE);
        let usual = *render.get_resource_or_init::<FallbackErrorHandler>();
        if !has_started && gpu.current_device().is_lost_to_renderer() {
            render.insert_resource(FallbackErrorHandler(debug));
        }
        extract(main, render);
        render.insert_resource(usual);
        scheduler.resume();
    });
}

/// A frame's work is submitted just as its drawing begins, and wgpu panics when a buffer is then made
/// with contents, as for each new material. So that frame is left out, as Bevy leaves out the next.
fn guard_drawing(render_app: &mut SubApp) {
    let Some(drawing) = render_app.update_schedule else { return };
    let draw = move |world: &mut World| {
        let Watch { gpu, has_drawn, .. } = world.resource();
        let engine = &world.resource::<RenderQueue>().0;
        let is_lost = |gpu: &Manager| {
            let scheduler = gpu.scheduler();
            scheduler.wait_for_main_submit(has_drawn.then_some(PATIENCE));
            // A device's first picture makes many buffers, so nothing is submitted until it has them.
            if !has_drawn {
                scheduler.pause(super::extract::PAUSE);
            }
            let is_lost = gpu.current_device().is_lost_to_renderer();
            is_lost.then(|| scheduler.resume()).is_some()
        };
        if !gpu
            .as_ref()
            .filter(|gpu| gpu.current_device().is_renderers_with(engine) == Some(true))
            .is_some_and(is_lost)
        {
            world.run_schedule(drawing);
        }
    };
    let mut schedule = Schedule::new(GuardedRender);
    schedule.set_executor(SingleThreadedExecutor::new()).add_systems(draw);
    render_app.add_schedule(schedule).update_schedule = Some(GuardedRender.intern());
}

pub(super) fn has_drawn(watch: Res<Watch>) -> bool {
    watch.has_drawn
}

fn end_first_pause(mut watch: ResMut<Watch>) {
    watch.has_drawn = true;
    watch.gpu.iter().for_each(|gpu| gpu.scheduler().resume());
}
