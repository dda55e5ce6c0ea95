//! Whether the game waits for its agents' actions, and how many ticks a frame runs.

use std::time::Duration;

use bevy::{app::FixedMain, platform::time::Instant, prelude::*};

/// When actions arrive, and how updates run. It can be changed at any time.
#[derive(Resource, Clone, Copy, Debug, Default, PartialEq, Eq, Reflect)]
#[type_path = "bevy_kompute::learn::agents::pace"]
#[reflect(Resource, Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum AgentPace {
    /// Nothing waits. A frame's observations are decided on after `Update`, and the actions arrive in
    /// the first frame after the GPU has finished, which is usually the next. Updates run as
    /// [jobs](crate::Job), within the frame budget.
    #[default]
    RealTime,
    /// Each fixed tick and each frame waits for its actions, and for any update that is due. So an
    /// action is there when the system that observed runs next, and a seed repeats a run on one device.
    Lockstep,
    /// As `Lockstep`, and each frame runs more fixed ticks, as fast as the machine allows, for this long.
    /// Only gameplay in `FixedUpdate` gains from it.
    FastForward(Duration),
}

pub(super) fn is_lockstep(pace: Res<AgentPace>) -> bool {
    *pace != AgentPace::RealTime
}

/// Runs further fixed ticks until the frame's time is up, and then restores the frame's own `Time`.
pub(super) fn fast_forward(world: &mut World) {
    let (start, Some(&frame_time)) = (Instant::now(), world.get_resource::<Time>()) else { return };
    while matches!(*world.resource(), AgentPace::FastForward(slice) if start.elapsed() < slice)
        && world.get_resource::<Time<Virtual>>().is_some_and(|time| !time.is_paused())
        && let Some(mut fixed) = world.get_resource_mut::<Time<Fixed>>()
    {
        let timestep = fixed.timestep();
        fixed.advance_by(timestep);
        *world.resource_mut::<Time>() = fixed.as_generic();
        world.run_schedule(FixedMain);
    }
    *world.resource_mut::<Time>() = frame_time;
}
