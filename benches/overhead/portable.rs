//! The portable back end beside Vulkan's and beside plain wgpu, all on the engine's device.

use bevy::prelude::*;
use bevy_kompute::{Backend, prelude::*};

use crate::{
    common::{Figures, engine_with, race, timed},
    dispatches::{MANY, counting, recorded},
    with_wgpu,
};

/// 16 MiB of `u32`.
const LEN: u32 = 4 << 20;

pub fn run(figures: &mut Figures) -> Result {
    let apps = [Backend::Portable, Backend::Vulkan]
        .map(|backend| engine_with(KomputePlugin::default().backend(backend)));
    let gpus: Vec<_> =
        apps.iter().filter_map(|app| app.world().get_resource::<Manager>()).collect();
    let [portable, vulkan] = gpus[..] else {
        return Err("the portable figures need both back ends".into());
    };
    for (dispatches, rounds, [vs_vulkan, vs_wgpu]) in [
        (1, 3000, ["portable_round_trip_vs_vulkan", "portable_round_trip_vs_wgpu"]),
        (MANY, 30, ["portable_1000_vs_vulkan", "portable_1000_vs_wgpu"]),
    ] {
        let ours = |gpu| -> Result<_> {
            let ((mut sequence, count), mut check) =
                (recorded(gpu, dispatches)?, counting(dispatches));
            Ok(move || {
                timed(|| sequence.eval().map_err(Into::into).and_then(|()| check(count.read()?[0])))
            })
        };
        let (wgpu, mut check) = (with_wgpu::Counter::new(&apps[0]), counting(dispatches));
        let mut plain = || {
            timed(|| {
                wgpu.submit(dispatches);
                check(wgpu.read()?)
            })
        };
        let names = ["portable", "Vulkan", "wgpu"]
            .map(|name| format!("{dispatches} to the result: {name}"));
        let [portable, vulkan, wgpu] = race(
            rounds,
            [
                (&names[0], &mut ours(portable)?),
                (&names[1], &mut ours(vulkan)?),
                (&names[2], &mut plain),
            ],
        )?;
        figures.add(vs_vulkan, portable / vulkan);
        figures.add(vs_wgpu, portable / wgpu);
    }

    let there_and_back = |gpu: &Manager| -> Result<_> {
        let (gpu, tensor) = (gpu.clone(), gpu.zeros::<u32>(LEN as usize)?);
        let (mut values, mut downloaded): (Vec<_>, _) = ((0..LEN).collect(), vec![0; LEN as usize]);
        Ok(move || {
            values[0] += 1;
            let time = timed(|| {
                Ok(tensor
                    .write(&values)
                    .and_then(|()| gpu.download_into(&tensor, &mut downloaded))?)
            });
            if downloaded == values { time } else { Err("the values changed on the way".into()) }
        })
    };
    let [portable, vulkan] = race(
        30,
        [
            ("16 MiB there and back: portable", &mut there_and_back(portable)?),
            ("16 MiB there and back: Vulkan", &mut there_and_back(vulkan)?),
        ],
    )?;
    figures.add("portable_transfer_vs_vulkan", portable / vulkan);
    Ok(())
}
