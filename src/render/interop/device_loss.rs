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
    render::{Render, RenderStartup, RenderSystems, renderer::RenderQueue},
};

use super::surfaces::{PAUSE_TIMEOUT, drops_a_surface};
use crate::{compute::Manager, render::extract::submit_work};

/// How long the renderer waits for a submit that is under way. One that uploads much takes longer.
const SUBMIT_TIMEOUT: Duration = Duration::from_millis(1);

/// The manager, and how far the renderer has got on its present device.
#[derive(Resource, Default)]
pub(super) struct LossState {
    gpu: Option<Manager>,
    /// Whether `RenderStartup` has run.
    has_started: bool,
    /// Whether the device's first frame has been prepared.
    has_drawn: bool,
}

#[derive(ScheduleLabel, Clone, Debug, PartialEq, Eq, Hash)]
struct GuardedRender;

pub(super) fn register(render_app: &mut SubApp) {
    render_app
        .init_resource::<LossState>()
        .add_systems(RenderStartup, |mut state: ResMut<LossState>| {
            (state.has_started, state.has_drawn) = (true, false)
        })
        .add_systems(
            Render,
            end_first_pause
                .run_if(not(has_drawn))
                .after(RenderSystems::Prepare)
                .before(submit_work),
        );
    guard_extraction(render_app);
    guard_drawing(render_app);
}

/// Wraps extraction, to pause our submits when it drops a surface or has not started. After a loss
/// in the very first frame, Bevy extracts with none of the resources that `RenderStartup` makes, so
/// the errors of that extraction are only logged.
fn guard_extraction(render_app: &mut SubApp) {
    let Some(mut extract) = render_app.take_extract() else { return };
    render_app.set_extract(move |main, render| {
        let mut state = render.resource_mut::<LossState>();
        state.gpu = main.get_resource::<Manager>().cloned();
        let (gpu, has_started) = (state.gpu.clone(), state.has_started);
        let Some(gpu) = gpu.filter(|_| !has_started || drops_a_surface(main, render)) else {
            return extract(main, render);
        };
        // No submit may come between our check for a loss and the renderer's.
        let scheduler = gpu.scheduler();
        scheduler.pause(PAUSE_TIMEOUT);
        let usual = *render.get_resource_or_init::<FallbackErrorHandler>();
        if !has_started && gpu.current_device().is_lost_to_renderer() {
            render.insert_resource(FallbackErrorHandler(debug));
        }
        extract(main, render);
        render.insert_resource(usual);
        scheduler.resume();
    });
}

/// Wraps the render schedule, to skip a frame once the device is lost. A frame's work is submitted
/// just as its rendering begins. If that loses the device, wgpu panics on the next buffer that is
/// made with contents, as for each new material. Bevy itself skips only the frames after that.
fn guard_drawing(render_app: &mut SubApp) {
    let Some(drawing) = render_app.update_schedule else { return };
    let draw = move |world: &mut World| {
        let LossState { gpu, has_drawn, .. } = world.resource();
        let queue = &world.resource::<RenderQueue>().0;
        let is_lost = |gpu: &Manager| {
            let scheduler = gpu.scheduler();
            scheduler.wait_for_main_submit(has_drawn.then_some(SUBMIT_TIMEOUT));
            // A device's first frame makes many buffers, so nothing is submitted until it has them.
            if !has_drawn {
                scheduler.pause(PAUSE_TIMEOUT);
            }
            let is_lost = gpu.current_device().is_lost_to_renderer();
            is_lost.then(|| scheduler.resume()).is_some()
        };
        if !gpu
            .as_ref()
            .filter(|gpu| gpu.current_device().has_renderer_identity(queue) == Some(true))
            .is_some_and(is_lost)
        {
            world.run_schedule(drawing);
        }
    };
    let mut schedule = Schedule::new(GuardedRender);
    schedule.set_executor(SingleThreadedExecutor::new()).add_systems(draw);
    render_app.add_schedule(schedule).update_schedule = Some(GuardedRender.intern());
}

pub(super) fn has_drawn(state: Res<LossState>) -> bool {
    state.has_drawn
}

fn end_first_pause(mut state: ResMut<LossState>) {
    state.has_drawn = true;
    state.gpu.iter().for_each(|gpu| gpu.scheduler().resume());
}
