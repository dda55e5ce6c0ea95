//! Whether work on two queues runs side by side.

use bevy::prelude::*;
use bevy_kompute::prelude::*;

use crate::{
    common::{Figures, race, timed},
    spin::Spin,
};

const RACES: usize = 40;
/// Each of a few invocations runs this long a loop, which leaves most of a graphics card idle.
const ROUNDS: u32 = 50_000;
const DISPATCHES: u32 = 10;

pub fn run(figures: &mut Figures) -> Result {
    let gpu = Manager::new()?;
    println!("queues: {:?}", gpu.queues());
    let spins = [Spin::new(&gpu, 64, ROUNDS)?, Spin::new(&gpu, 64, ROUNDS)?];
    let spinning = |spin: &Spin, queue| -> Result<Sequence> {
        let mut sequence = gpu.sequence();
        sequence.on(queue);
        (0..DISPATCHES).try_for_each(|_| sequence.dispatch(spin.dispatch()).map(drop))?;
        Ok(sequence)
    };
    let large = gpu.tensor(&vec![7_u32; 8 << 20])?;
    let downloading = |queue| -> Result<Sequence> {
        let mut sequence = gpu.sequence();
        sequence.on(queue).download(&large)?;
        Ok(sequence)
    };
    let compute = [spinning(&spins[1], Queue::Main)?, spinning(&spins[1], Queue::Compute(0))?];
    let transfer = [downloading(Queue::Main)?, downloading(Queue::Transfer(0))?];

    for (name, [mut behind, mut beside]) in
        [("compute_overlap", compute), ("transfer_overlap", transfer)]
    {
        let pair = |second: &mut Sequence, first: &mut Sequence| {
            timed(|| {
                let first = first.eval_async()?;
                Ok(second.eval_async()?.wait().and(first.wait())?)
            })
        };
        let (mut a, mut b) = (spinning(&spins[0], Queue::Main)?, spinning(&spins[0], Queue::Main)?);
        let [one, two] = race(
            RACES,
            [
                (&format!("{name}: on one queue"), &mut || pair(&mut behind, &mut a)),
                (&format!("{name}: on two"), &mut || pair(&mut beside, &mut b)),
            ],
        )?;
        figures.add(name, one / two);
    }
    let runs = 2 * RACES as u32 * DISPATCHES;
    assert_eq!([spins[0].runs()?, spins[1].runs()?], [2 * runs, runs]);
    assert!(large.read()?.iter().all(|&value| value == 7));
    Ok(())
}
