//! When actions arrive, and how updates share the GPU with them.

use std::time::Duration;

use super::*;

fn discrete() -> PolicySettings {
    settings(ActionSpace::Discrete(3))
}

#[test]
fn a_late_action_is_for_the_observation_that_asked_and_never_for_another_episode() -> Result {
    let mut game = Game::new(AgentPace::RealTime);
    let policy = game.add_policy(discrete());
    let [patient, restarted, gone] = [(); 3].map(|()| game.add_agent(policy));
    let ask = |game: &mut Game, agent, only: usize| {
        game.agent(agent).observe_with_mask(&[0.0; 2], &[0, 1, 2].map(|choice| choice == only));
    };
    let is_answered =
        |agent| move |world: &mut World| !world.get::<Agent>(agent).unwrap().is_waiting();
    ask(&mut game, patient, 2);
    update_until(&mut game.0, is_answered(patient));
    ask(&mut game, patient, 1);
    frame(&mut game.0);
    game.0.update();
    assert_eq!(game.agent(patient).take_action(), Some(Action::Discrete(1)), "it takes one frame");

    let gate = Gate::default();
    manager(&game.0).sequence().record(gate.clone())?.eval_async()?;
    [patient, restarted, gone].into_iter().for_each(|agent| ask(&mut game, agent, 0));
    game.0.update();
    game.agent(restarted).end_episode();
    game.0.world_mut().despawn(gone);
    for _ in 0..2 {
        [patient, restarted].into_iter().for_each(|agent| ask(&mut game, agent, 2));
        game.0.update();
        assert_eq!(game.agent(patient).action(), None);
    }
    gate.open();
    update_until(&mut game.0, is_answered(restarted));
    let actions = [patient, restarted].map(|agent| game.agent(agent).take_action());
    assert_eq!(actions, [0, 2].map(|choice| Some(Action::Discrete(choice))));
    Ok(())
}

#[test]
fn updates_run_as_a_job_within_the_budget_while_agents_go_on_acting() -> Result {
    let mut game = Game::new(AgentPace::RealTime);
    let policy = game.add_team(discrete(), 1.0);
    let fresh = game.policy(policy).checkpoint()?;
    game.0.insert_resource(JobBudget::new(Duration::ZERO));
    update_until(&mut game.0, |world| world.get::<Policy>(policy).unwrap().stats().steps > 1000);
    assert!(game.0.world().get::<Job>(policy).is_some_and(|job| job.steps_done() == 0));
    assert_eq!(game.policy(policy).checkpoint()?.actor(), fresh.actor());

    game.0.insert_resource(JobBudget::new(PATIENCE));
    game.train(policy, 10);
    assert_eq!(game.0.world().get::<Job>(policy).map(Job::steps_done), Some(10 * 4 * 2));
    game.0.insert_resource(JobBudget::new(Duration::ZERO));
    update_until(&mut game.0, |world| {
        matches!(world.get::<Job>(policy).unwrap().state(), JobState::Running)
    });
    game.0.world_mut().get_mut::<Job>(policy).unwrap().cancel();
    game.0.update();
    assert_eq!((game.policy(policy).mode(), game.success(policy)), (PolicyMode::Acting, 1.0));
    Ok(())
}

#[test]
fn a_decision_takes_the_same_dispatches_and_one_submit_for_any_number_of_agents() {
    let mut game = Game::new(AgentPace::Lockstep);
    let (gpu, policy) = (manager(&game.0), game.add_policy(discrete().rollout(1 << 16)));
    let costs = [100, 900, 9000].map(|more| {
        game.add_walkers(policy, more, 1.0);
        game.0.update();
        let before = gpu.stats();
        game.0.update();
        (gpu.stats().dispatches - before.dispatches, gpu.stats().submits - before.submits)
    });
    assert_eq!((costs, game.policy(policy).stats().steps), ([(3, 1); 3], 2 * 11_100));
}

#[test]
fn a_decision_runs_the_critic_only_to_learn_and_a_large_network_layer_by_layer() {
    let dispatches = |hidden: &[usize]| {
        let mut game = Game::new(AgentPace::Lockstep);
        let policy = game.add_team(discrete().hidden(hidden, Activation::Tanh), 1.0);
        let gpu = manager(&game.0);
        [PolicyMode::Learning, PolicyMode::Acting].map(|mode| {
            game.policy(policy).set_mode(mode);
            let before = gpu.stats().dispatches;
            game.0.update();
            gpu.stats().dispatches - before
        })
    };
    // Sampling takes one dispatch, and so does a fused network.
    assert_eq!(dispatches(&[16]), [1 + 1 + 1, 1 + 1]);
    // This one takes a dispatch for each of its three layers, and two that pad its rows.
    assert_eq!(dispatches(&[128, 128]), [5 + 5 + 1, 5 + 1]);
}

#[test]
fn fast_forward_runs_many_ticks_in_a_frame_and_each_has_its_action() {
    let mut game = Game::new(AgentPace::FastForward(PATIENCE));
    let policy = game.add_policy(discrete());
    game.add_agent(policy);
    let tick = |mut agent: Single<&mut Agent>,
                mut pace: ResMut<AgentPace>,
                time: Res<Time>,
                mut ticks: Local<u32>| {
        assert_eq!(agent.take_action().is_some(), *ticks > 0);
        agent.observe(&[time.elapsed_secs(), 0.0]);
        *ticks += 1;
        assert_eq!(time.elapsed(), *ticks * time.delta());
        if *ticks == 40 {
            *pace = AgentPace::Lockstep;
        }
    };
    game.0.add_systems(FixedUpdate, tick).update();
    assert_eq!(game.policy(policy).stats().steps, 40);
}

#[test]
fn learning_goes_on_after_a_lost_device_or_a_new_policy_at_any_point() -> Result {
    let mut game = Game::new(AgentPace::RealTime);
    watch::<bevy_kompute::GpuRecovered>(&mut game.0);
    let (gpu, policy) = (manager(&game.0), game.add_team(discrete(), 1.0));
    game.train(policy, 1);
    game.0.update();
    *game.policy(policy) = Policy::new(&gpu, discrete())?;
    for is_updating in [false, true] {
        game.train(policy, 4);
        // The rollout is now partly full.
        (0..3).for_each(|_| frame(&mut game.0));
        if is_updating {
            // At one step a frame, the next update is still under way after two of its eight.
            let mut entity = game.0.world_mut().entity_mut(policy);
            let job = entity.take::<Job>().unwrap().max_steps_per_frame(1);
            let done = job.steps_done();
            entity.insert(job);
            update_until(&mut game.0, |world| {
                world.get::<Job>(policy).unwrap().steps_done() >= done + 2
            });
        }
        let job = game.0.world().get::<Job>(policy).unwrap();
        assert_eq!(matches!(job.state(), JobState::Running), is_updating);
        let before = game.policy(policy).checkpoint()?;
        gpu.lose_device();
        update_until(&mut game.0, |_| !gpu.is_lost());
        assert_eq!(game.policy(policy).checkpoint()?.actor(), before.actor());
    }
    game.train(policy, 4);
    assert_eq!(game.success(policy), 1.0);
    let recoveries = events::<bevy_kompute::GpuRecovered>(game.0.world());
    assert!(recoveries.len() == 2 && recoveries.iter().all(|it| it.lost_tensors.is_empty()));
    Ok(())
}
