import numpy as np
import pytest

import lsbs

PAPER = {"epsilon": 0.02, "localization": "full"}


@pytest.mark.parametrize("options", [{}, PAPER], ids=["default", "paper"])
def test_every_form_of_evidence_gives_the_posterior(rows, options):
    model = lsbs.fit(rows, **options)
    weights = np.exp(-0.5 * ((rows[:, 0] - 1.2) / 0.5) ** 2)
    expected = weights @ rows / weights.sum()
    for evidence in [
        {"observed": {0: 1.2}, "noise_sd": 0.5},
        {"observed_linear": ([1, 0, 0, 0], [1.2]), "noise_sd": 0.5},
        {"log_likelihood": lambda x: -2 * (x[:, 0] - 1.2) ** 2},
        {"gradient": lambda x: np.outer(4 * (1.2 - x[:, 0]), [1, 0, 0, 0])},
    ]:
        error = (model.sample(400, seed=1, steps=200, **evidence).mean(0) - expected) / rows.std(0)
        # Four standard errors of 400 draws; ignoring the evidence would give 0.96.
        assert abs(error).max() < 0.2, evidence


def test_chains_continue_one_stream_and_follow_given_cells(rows):
    # Shortcuts depend on how much work is expected.
    model = lsbs.fit(rows, tolerance=0, **PAPER)
    chains = model.chains(50, seed=1, scheme="split-step")
    chains.advance(3)
    assert np.array_equal(
        chains.trace(2)[1], model.sample(50, seed=1, steps=5, scheme="split-step")
    )
    chains = lsbs.fit(rows).chains(50)
    chains.set_given({0: -1.5})
    chains.advance(1)
    assert chains.steps_taken == 1 and abs(chains.read()[:, 3].mean() - 2.25) < 0.3


def test_building_blocks_follow_their_definitions(rows):
    model, queries = lsbs.fit(rows[:99], scale="none", **PAPER), rows[100:105]
    distances = ((rows[:99, None] - rows[:99]) ** 2).sum(2)
    assert np.allclose(model.kernel_matrix(0), np.exp(-distances / 0.08), atol=1e-4)
    assert np.allclose(model.transition_matrix(0).sum(0), 1, atol=1e-4)
    means = model.weights(0, queries) @ rows[:99]
    assert np.allclose(model.means(queries), means, atol=1e-3)
    assert np.allclose(model.scores(queries), (means - queries) / 0.02, atol=0.05)
    assert np.allclose(model.step(queries, 0 * queries, "euler"), means, atol=1e-3)
    offsets = rows[:99] - means[:, None]
    spread = np.einsum("qj,qja,qjb->qab", model.weights(0, queries), offsets, offsets)
    assert np.allclose(model.covariances(0, queries), spread, atol=1e-3)
    assert model.settings["epsilon"] == 0.02


def test_runs_serve_as_a_closure():
    state = 2 * np.sin(np.arange(2000) / 17)
    record = np.column_stack([state, state**2 + np.random.default_rng(0).normal(0, 0.1, 2000)])
    runs = lsbs.Dynamics.fit(record, drivers=[0]).runs(50, seed=1, after=record[:100])
    for row in record[100:130]:
        assert abs(runs.advance(given=[row[0], np.nan])[:, 1].mean() - row[0] ** 2) < 0.15


def test_the_gpu_is_inside(rows):
    model = lsbs.fit(rows, backend="cpu")
    same = np.isclose(model.on("gpu").sample(500, seed=1), model.sample(500, seed=1), atol=1e-3)
    assert same.all(1).mean() > 0.95
