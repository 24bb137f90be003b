"""Scores every filter on how well it predicted each reward, and learns the noise level."""

import math
from typing import NamedTuple

import numpy as np

from agents.engine import Saved, State
from agents.engine.saved import LARGEST, MAX_COUNT
from agents.tracker.bank import NO_ALARM
from drift_gym.core.jit import Array, struct
from drift_gym.core.links import IDENTITY, LOGISTIC, response

ROUNDS, SEEN, ORIGIN, SCATTER, EVIDENCE, TRUST, SPREAD, LOG_GAIN, LEADER = range(9)

OPTIMISM = 2.0  # standard deviations added to a mean
PATIENCE = 4.0  # an arm that is a typical gap behind waits PATIENCE·√(arms·rounds) rounds
SCORE_DISCOUNT = 0.9999
SCORE_FLOOR = 12.0  # no filter falls further behind, so any of them can take over quickly
HANDOVER = 0.3  # the lead that a challenger needs
NOISE_DISCOUNT = 0.999
TAILS = 30.0  # degrees of freedom of the Student-t score
LINK_VARIANCE = 3.0  # the prior of a logit or probit: wide enough for any rate
JUMP = 20.0  # squared standard deviations that count as a jump


@struct
class Judge(NamedTuple):
    """A model fills `mean` and `variance`; `weigh` answers with `gain`, `shrink` and `jump`.

    The Kalman update is then: state += Px·gain, P −= Px·(Px)ᵀ·shrink, and P += jump.
    """

    bank: Array
    mean: Array
    variance: Array
    gain: Array
    shrink: Array
    jump: Array
    scores: Array
    noise: Array  # each filter's estimate of the noise variance
    squares: (
        Array  # discounted squared residuals: the ordinary part, and the part put down to jumps
    )
    watch: Array  # discounted sums of gain, of its variance, and of shrink
    tally: Array
    link: int

    def weigh(self, reward: float, own_noise: float) -> None:
        """`own_noise` is a rough variance for this action alone, heeded if it is the larger."""
        if self.link == IDENTITY:
            self.weigh_gaussian(reward, own_noise)
        else:
            self.weigh_binary(min(max(reward, 0.0), 1.0))
        self.tally[SEEN] += 1
        leader = int(self.tally[LEADER])
        taken = math.log(max(self.variance[leader] * self.shrink[leader], 1e-12))
        self.tally[LOG_GAIN] += (taken - self.tally[LOG_GAIN]) / min(self.tally[SEEN], 50)
        for m in range(len(self.scores)):
            self.jump[m] = 0.0
            if self.bank[6, m] != NO_ALARM and self.tally[EVIDENCE] > 10:
                self.watch_for_jump(m)

    def weigh_binary(self, reward: float) -> None:
        """Assumed-density filtering: the link is flattened by the predictor's uncertainty."""
        self.tally[EVIDENCE] += 1
        flatten = math.pi / 8 if self.link == LOGISTIC else 1.0
        for m in range(len(self.scores)):
            scale = 1 / math.sqrt(1 + flatten * self.variance[m])
            chance, slope = response(self.link, scale * self.mean[m])
            chance = min(max(chance, 1e-9), 1 - 1e-9)
            weight = scale * max(slope, 1e-9) / (chance * (1 - chance))
            self.gain[m], self.shrink[m] = weight * (reward - chance), weight * scale * slope
            self.scores[m] += math.log(reward * chance + (1 - reward) * (1 - chance))
            # A far-off mean with a huge variance also predicts rare successes, but knows nothing.
            self.scores[m] -= 0.1 * max(self.variance[m] / LINK_VARIANCE - 1, 0.0)

    def weigh_gaussian(self, reward: float, own_noise: float) -> None:
        tally = self.tally
        if tally[SEEN] == 0:
            tally[ORIGIN] = reward
        value = reward - tally[ORIGIN]
        tally[SCATTER] += (value * value - tally[SCATTER]) / min(tally[SEEN] + 1, 1000)
        loudness = min(max(own_noise / self.noise[int(tally[LEADER])], 1.0), 1e6)
        for m in range(len(self.scores)):
            self.shrink[m] = 1 / (loudness + self.variance[m])
            self.gain[m] = (value - self.mean[m]) * self.shrink[m]
        if self.variance[0] < 1e3:  # a first look in some direction says nothing about the noise
            tails = min(tally[EVIDENCE] + 2, TAILS)
            tally[EVIDENCE] = NOISE_DISCOUNT * tally[EVIDENCE] + 1
            tally[TRUST] *= 0.9
            for m in range(len(self.scores)):
                self.score_residual(m, self.gain[m] * (value - self.mean[m]), tails)
        # Until residuals say otherwise, all of the rewards' scatter is taken for noise.
        least = 1e-12 * (tally[SCATTER] or tally[ORIGIN] ** 2) + 1e-250
        guess, weight = tally[TRUST] * tally[SCATTER], 1 / (tally[EVIDENCE] + tally[TRUST])
        for m in range(len(self.scores)):
            self.noise[m] = (self.squares[0, m] + guess) * weight + least

    def score_residual(self, m: int, square: float, tails: float) -> None:
        # Jumps count towards the scale here, or a filter could win by ignoring rare large rewards.
        scale = max(self.noise[m] + self.squares[1, m] / self.tally[EVIDENCE], 1e-12 * square)
        surprise = (tails + 1) * math.log(1 + square / (scale * tails))
        self.scores[m] -= (math.log(scale / self.shrink[m]) + surprise) / 2
        ordinary = square
        if self.bank[6, m] != NO_ALARM:
            ordinary = min(square, JUMP * self.noise[m])
        self.squares[0, m] = NOISE_DISCOUNT * self.squares[0, m] + ordinary
        self.squares[1, m] = NOISE_DISCOUNT * self.squares[1, m] + square - ordinary

    def watch_for_jump(self, m: int) -> None:
        """After an unlikely run of residuals, widen the filter and let the next rewards decide."""
        discount, watch, binary = self.bank[6, m], self.watch, self.link != IDENTITY
        watch[0, m] = discount * watch[0, m] + self.gain[m]
        watch[1, m] = discount**2 * watch[1, m] + self.shrink[m]
        watch[2, m] = discount * watch[2, m] + self.shrink[m]
        limit = JUMP * (0.6 if discount else 1.0)
        # The extra 1 keeps a single rare success from counting as a jump.
        if watch[0, m] ** 2 > limit * self.noise[m] * (watch[1, m] + binary):
            size = (watch[0, m] / watch[2, m]) ** 2 / self.noise[m]
            self.jump[m] = min(size, 2.0 if binary else 1e6)
            self.gain[m] = self.shrink[m] = watch[0, m] = watch[1, m] = watch[2, m] = 0.0

    def close_round(self, spread: float) -> int:
        """Returns the leader. `spread` is the variance of the actions' means."""
        tally, leader, best = self.tally, int(self.tally[LEADER]), 0
        tally[ROUNDS] += 1
        if self.link != IDENTITY:
            spread = min(spread, LINK_VARIANCE)
        tally[SPREAD] += (spread - tally[SPREAD]) / min(tally[ROUNDS], 5000)
        for m in range(len(self.scores)):
            if self.scores[m] > self.scores[best]:
                best = m
        top = self.scores[best]
        for m in range(len(self.scores)):
            self.scores[m] = SCORE_DISCOUNT * max(self.scores[m] - top, -SCORE_FLOOR)
        if self.scores[leader] < -HANDOVER:
            tally[LEADER] = leader = best
        return leader

    def doubt(self, arms: float) -> float:
        """Whatever the filters say, a mean unseen for n rounds gains a variance of doubt·n²."""
        wait = OPTIMISM * PATIENCE
        return 4 * self.tally[SPREAD] / (wait * wait * arms * (self.tally[ROUNDS] + 10))

    def reward_of(self, predictor: float) -> float:
        return response(self.link, predictor)[0] + self.tally[ORIGIN]

    def saved(self) -> State:
        low, high = np.full(len(self.tally), -LARGEST), np.full(len(self.tally), LARGEST)
        low[[ROUNDS, SEEN, LEADER]] = 0
        high[[ROUNDS, SEEN, LEADER]] = MAX_COUNT, MAX_COUNT, len(self.scores) - 1
        return {
            "scores": Saved(self.scores),
            "noise": Saved(self.noise, 0),
            "squares": Saved(self.squares),
            "watch": Saved(self.watch),
            "tally": Saved(self.tally, low, high),
        }


def judge(bank: Array, link: int) -> Judge:
    count, tally = bank.shape[1], np.zeros(9)
    tally[TRUST] = 1.0
    mean, variance, gain, shrink, jump, scores = (np.zeros(count) for _ in range(6))
    learnt = np.ones(count), np.zeros((2, count)), np.zeros((3, count))
    return Judge(bank, mean, variance, gain, shrink, jump, scores, *learnt, tally, link)
