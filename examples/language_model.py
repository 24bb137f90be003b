"""Rank a small open language model beside SW-UCB.

Needs `pip install transformers torch`, which then downloads the model (270 MB). It takes about
ten minutes on two cores. Stop it at any time: the same command resumes.
"""

import functools
import sys

import agents
import drift_gym


@functools.cache
def load(model):
    from transformers import pipeline

    return pipeline("text-generation", model, dtype="float32")


def ask(prompt, model):
    """Any function from a prompt to a reply will do, such as one that calls a hosted model."""
    [result] = load(model)(
        [{"role": "user", "content": prompt}], max_new_tokens=16, do_sample=False
    )
    return result["generated_text"][-1]["content"]


def main(model="HuggingFaceTB/SmolLM2-135M-Instruct", horizon=60, ask=ask):
    entrants = {
        model.rpartition("/")[2]: functools.partial(
            agents.Chat, ask=functools.partial(ask, model=model)
        ),
        "sw-ucb": "sw-ucb,window=20",
        "tracker": "tracker",
    }
    world = {"horizon": horizon}
    print(
        drift_gym.evaluate(
            "DriftText/Armed-v0", entrants, env_kwargs=world, jobs=1, out="results/llm"
        )
    )
    print("The transcripts are in results/llm/report.html")


if __name__ == "__main__":
    main(*sys.argv[1:2])
