//! Mistakes in what agents are told, and in settings.

use super::*;

#[test]
fn each_mistake_names_its_agent_and_changes_nothing_for_the_others() -> Result {
    let mistakes: [(fn(&mut Agent), &[&str]); 11] = [
        (|agent| agent.observe(&[1.0; 3]), &["observation has 3 numbers", "takes 2"]),
        (|agent| agent.observe(&[]), &["observation has 0 numbers"]),
        (
            |agent| agent.observe(&[0.0, f32::NAN]),
            &["number 1 of its observation is NaN", "finite"],
        ),
        (|agent| agent.observe(&[f32::MAX, 0.0]), &["number 0", "3.4028235e38", "1e12"]),
        (|agent| agent.reward(f32::INFINITY), &["reward is inf", "finite"]),
        (|agent| agent.observe_with_mask(&[0.0; 2], &[false; 3]), &["forbids every action"]),
        (|agent| agent.observe_with_mask(&[0.0; 2], &[true]), &["1 entries", "3 choices"]),
        (|agent| agent.cut_off_episode(&[f32::NAN; 2]), &["last observation is NaN"]),
        (
            |agent| agent.demonstrate(&[0.0], Action::Discrete(0)),
            &["demonstrated observation has 1"],
        ),
        (|agent| agent.demonstrate(&[0.0; 2], Action::Discrete(3)), &["Discrete(3)", "3 choices"]),
        (
            |agent| agent.demonstrate(&[0.0; 2], Action::Continuous(vec![0.0])),
            &["Continuous", "3 choices"],
        ),
    ];
    let run = |is_clumsy: bool| {
        let mut game = Game::new(AgentPace::Lockstep);
        let policy = game.add_team(settings(ActionSpace::Discrete(3)), 1.0);
        let agent = game.0.world_mut().spawn((Agent::new(policy), Name::new("clumsy"))).id();
        for (count, (mistake, words)) in mistakes.iter().enumerate().filter(|_| is_clumsy) {
            mistake(&mut game.agent(agent));
            game.0.update();
            let failures = events::<AgentFailed>(game.0.world());
            assert!(failures.len() == count + 1 && failures[count].entity == agent, "{failures:?}");
            let name = format!("{agent} (clumsy)");
            refused::<()>(Err(failures[count].error.clone()), &[*words, &[name.as_str()]].concat());
            assert!(!game.agent(agent).is_waiting() && game.agent(agent).action().is_none());
        }
        game.train(policy, 2 - game.0.world().get::<Policy>(policy).unwrap().stats().updates);
        game.policy(policy).checkpoint()
    };
    assert_eq!(run(true)?, run(false)?);
    Ok(())
}

#[test]
fn a_step_with_a_bad_reward_is_left_out_and_its_agent_goes_on() {
    let mut game = Game::new(AgentPace::Lockstep);
    let policy = game.add_policy(settings(ActionSpace::Discrete(3)).rollout(8));
    let agent = game.add_agent(policy);
    for step in 0..10 {
        assert_eq!(game.policy(policy).stats().updates, 0);
        game.agent(agent).reward(if step == 3 { f32::NAN } else { 1.0 });
        game.agent(agent).observe(&[step as f32, 0.0]);
        game.0.update();
    }
    assert!(game.policy(policy).stats().value_loss.is_some_and(f32::is_finite));
    game.agent(agent).end_episode();
    game.0.world_mut().despawn(agent);
    let episodes = events::<EpisodeEnded>(game.0.world());
    assert!(
        matches!(episodes, [EpisodeEnded { total_reward: 8.0, length: 10, .. }]),
        "{episodes:?}"
    );
}

#[test]
fn an_agent_whose_policy_is_gone_is_told_so() {
    let mut game = Game::new(AgentPace::RealTime);
    let policy = game.add_team(settings(ActionSpace::Discrete(3)), 1.0);
    game.train(policy, 1);
    game.0.world_mut().despawn(policy);
    game.0.update();
    let failures = events::<AgentFailed>(game.0.world());
    assert_eq!(failures.len(), 32);
    refused::<()>(Err(failures[0].error.clone()), &[&format!("{policy} has no `Policy`")]);
}

#[test]
fn settings_out_of_range_are_refused() {
    let (gpu, good) = (gpu(), || settings(ActionSpace::Discrete(3)));
    for (settings, words) in [
        (PolicySettings::new(0, ActionSpace::Discrete(2)), &["`observations` is 0"][..]),
        (settings(ActionSpace::Discrete(0)), &["1 to 8192 choices"]),
        (settings(ActionSpace::Continuous(vec![])), &["1 to 1024 bounds"]),
        (settings(ActionSpace::Continuous(vec![0.0..=1.0, 2.0..=1.0])), &["number 1", "2.0..=1.0"]),
        (settings(ActionSpace::Continuous(vec![0.0..=f32::INFINITY])), &["finite"]),
        (good().rollout(usize::MAX), &["`rollout`", "1048576"]),
        (good().batch(0), &["`batch` is 0"]),
        (good().epochs(0), &["`epochs` is 0"]),
        (good().discount(f32::NAN), &["`discount` is NaN"]),
        (good().hidden(&[0], Activation::Relu), &["one is 0"]),
        (good().clip(0.2, RateSchedule::Linear { steps: 0, factor: 0.0 }), &["`clip`", "steps"]),
        (
            PolicySettings::new(8192, ActionSpace::Discrete(2)).rollout(1 << 20),
            &["rollout", "maxStorageBufferRange"],
        ),
    ] {
        refused(Policy::new(&gpu, settings), words);
    }
}
