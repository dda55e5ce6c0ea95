//! What policies learn.

use bevy::diagnostic::{DiagnosticPath, DiagnosticsPlugin, DiagnosticsStore};

use super::*;

#[test]
fn a_policy_learns_its_reward_and_one_with_the_sign_flipped_fails() {
    for actions in spaces() {
        let mut game = Game::new(AgentPace::Lockstep);
        let [right, flipped] =
            [30.0, -30.0].map(|reward| game.add_team(settings(actions.clone()), reward));
        game.train(right, 12);
        let success = [right, flipped].map(|policy| game.success(policy));
        assert_eq!(success, [1.0, 0.0], "{actions}");
        assert!(events::<AgentFailed>(game.0.world()).is_empty());
    }
}

#[test]
fn a_seed_repeats_a_run_in_lockstep_and_acting_changes_nothing() -> Result {
    let run = |seed| {
        let mut game = Game::new(AgentPace::Lockstep);
        let policy = game.add_team(settings(ActionSpace::Discrete(3)).seed(seed), 1.0);
        game.train(policy, 2);
        let learnt = game.policy(policy).checkpoint()?;
        game.success(policy);
        assert_eq!(game.policy(policy).checkpoint()?, learnt);
        Ok::<_, BevyError>(learnt)
    };
    let (first, again, other) = (run(5)?, run(5)?, run(6)?);
    assert!(first == again && first.actor() != other.actor());
    Ok(())
}

#[test]
fn samples_follow_the_distribution_within_masks_and_bounds() {
    let mut game = Game::new(AgentPace::Lockstep);
    let continuous = settings(ActionSpace::Continuous(vec![10.0..=14.0])).deviation(0.5);
    let policies = [settings(ActionSpace::Discrete(3)), continuous].map(|it| game.add_policy(it));
    let [choosers, movers] =
        policies.map(|policy| (0..3000).map(|_| game.add_agent(policy)).collect::<Vec<_>>());
    // A new policy gives zeros for zeros: even odds, and the middle of the bounds.
    choosers
        .iter()
        .for_each(|&it| game.agent(it).observe_with_mask(&[0.0; 2], &[true, false, true]));
    movers.iter().for_each(|&it| game.agent(it).observe(&[0.0; 2]));
    policies.iter().for_each(|&it| game.policy(it).set_mode(PolicyMode::Sampling));
    game.0.update();
    let mut share = |agents: &[Entity], is_counted: &dyn Fn(&Action) -> bool| {
        agents.iter().filter(|&&it| is_counted(game.agent(it).action().unwrap())).count() as f32
            / 3000.0
    };
    let [first, forbidden] =
        [0, 1].map(|choice| share(&choosers, &|it| *it == Action::Discrete(choice)));
    assert!((first - 0.5).abs() < 0.03 && forbidden == 0.0, "{first} {forbidden}");
    let [near, above, within] = [11.0..=13.0, 12.0..=14.0, 10.0..=14.0].map(|range| {
        share(&movers, &|it| matches!(it, Action::Continuous(x) if range.contains(&x[0])))
    });
    assert!(
        (near - 0.683).abs() < 0.03 && (above - 0.5).abs() < 0.03 && within == 1.0,
        "{near} {above}"
    );
}

#[test]
fn agents_imitate_the_player_and_go_on_from_there_with_ppo() -> Result {
    for (actions, pace) in spaces().into_iter().zip([AgentPace::RealTime, AgentPace::Lockstep]) {
        let mut game = Game::new(pace);
        let policy = game.add_team(settings(actions.clone()).demonstrations(300), 1.0);
        let player = game.add_agent(policy);
        game.policy(policy).set_mode(PolicyMode::Imitating);
        for step in 0..500_u16 {
            let sign = f32::from(step % 2) * 2.0 - 1.0;
            let action = match actions {
                ActionSpace::Discrete(_) => Action::Discrete((step % 2).into()),
                _ => Action::Continuous(vec![sign]),
            };
            game.agent(player).demonstrate(&observation(f32::from(step % 3) - 1.0, sign), action);
        }
        let loss = |world: &World| world.get::<Policy>(policy).unwrap().stats().imitation_loss;
        update_until(&mut game.0, |world| loss(world).is_some_and(|loss| loss < 0.3));
        assert_eq!((game.success(policy), game.policy(policy).demonstrations()), (1.0, 300));
        assert_eq!(game.policy(policy).stats().steps, 0);

        let cloned = game.policy(policy).checkpoint()?;
        game.policy(policy).set_mode(PolicyMode::Learning);
        game.train(policy, 2);
        assert_eq!(
            game.policy(policy).checkpoint()?.actor(),
            cloned.actor(),
            "the critic learns first"
        );
        game.train(policy, 2);
        assert_ne!(game.policy(policy).checkpoint()?.actor(), cloned.actor());
        assert_eq!(game.success(policy), 1.0);
    }
    Ok(())
}

#[test]
fn statistics_arrive_in_ecs_and_in_diagnostics() {
    let mut game = Game::with(AgentPace::Lockstep, DiagnosticsPlugin);
    let policy = game.add_team(settings(ActionSpace::Discrete(3)), 2.0);
    game.0.world_mut().entity_mut(policy).insert(Name::new("walkers"));
    game.train(policy, 4);
    let (stats, world) = (game.policy(policy).stats(), game.0.world());
    let episodes = events::<EpisodeEnded>(world);
    assert!(
        episodes.len() == world.resource::<Outcomes>().0.len()
            && episodes.len() as u64 == stats.episodes
    );
    let mean = |of: fn(&EpisodeEnded) -> f32| {
        Some(episodes[episodes.len() - 100..].iter().map(of).sum::<f32>() / 100.0)
    };
    assert_eq!(
        [stats.mean_return, stats.mean_length],
        [mean(|it| it.total_reward), mean(|it| it.length as f32)]
    );
    assert!(episodes.iter().all(
        |it| (2..=12).contains(&it.length) && (it.total_reward.abs() == 2.0 || it.length == 12)
    ));
    assert!(
        stats.entropy.is_some_and(|it| 0.0 < it && it < 3_f32.ln())
            && stats.kl > Some(0.0)
            && stats.value_loss > Some(0.0)
    );
    let names = ["mean_return", "mean_length", "policy_loss", "value_loss", "entropy", "kl"];
    let published = names.map(|name| {
        let path = DiagnosticPath::new(format!("kompute/policy/walkers/{name}"));
        Some(world.resource::<DiagnosticsStore>().get(&path).unwrap().value().unwrap() as f32)
    });
    assert_eq!(
        published,
        [
            stats.mean_return,
            stats.mean_length,
            stats.policy_loss,
            stats.value_loss,
            stats.entropy,
            stats.kl
        ]
    );
}
