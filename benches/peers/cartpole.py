"""Times Stable-Baselines3 and the classic_control demo in turn, on CartPole with the same settings.

Needs `pip install stable-baselines3`. Run it from the repository's root, with the number of seeds. Any
further arguments go to cargo, in place of `--release`.
"""

import statistics
import subprocess
import sys
import time

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy

STEPS = 100_000
BUILD = sys.argv[2:] or ["--release"]
DEMO = ["cargo", "run", "--quiet", *BUILD, "--all-features", "--example", "classic_control", "--"]


def theirs(seed):
    # More threads only slow down networks this small.
    torch.set_num_threads(1)
    model = PPO(
        "MlpPolicy",
        make_vec_env("CartPole-v1", n_envs=8, seed=seed),
        n_steps=32,
        batch_size=256,
        n_epochs=20,
        gamma=0.98,
        gae_lambda=0.8,
        learning_rate=lambda left: 1e-3 * left,
        clip_range=lambda left: 0.2 * left,
        seed=seed,
        device="cpu",
    )
    start = time.perf_counter()
    model.learn(STEPS)
    seconds = time.perf_counter() - start
    return seconds, evaluate_policy(model, make_vec_env("CartPole-v1", n_envs=100), 100)[0]


def ours(seed):
    flags = f"--headless --task cartpole --steps {STEPS} --seed {seed}".split()
    lines = subprocess.run(DEMO + flags, check=True, stdout=subprocess.PIPE, text=True).stdout
    values = dict(line.split("=") for line in lines.splitlines() if "=" in line)
    return float(values["seconds"]), float(values["mean_return"])


ratios = []
for seed in range(int(sys.argv[1]) if sys.argv[1:] else 3):
    (their_time, their_return), (our_time, our_return) = theirs(seed), ours(seed)
    print(f"seed {seed}: theirs {their_time:.1f} s to {their_return:.0f}, ours {our_time:.1f} s to {our_return:.0f}")
    ratios.append(their_time / our_time)
print(f"cartpole_vs_sb3={statistics.median(ratios):.2f}")
