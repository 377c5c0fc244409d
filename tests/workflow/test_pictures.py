"""Plots, the report page and the views for notebooks."""

import sys
from dataclasses import replace
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest

import stanslr
from stanslr.results.plots import plot_marginals


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(source if isinstance(source, str) else source.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_a_histogram_shows_the_draws_of_its_title(fit, normal):
    panels = fit.plot_marginals(["w[3]", "mu"]).axes
    assert [panel.get_title() for panel in panels] == ["w[3]", "mu"]
    for panel, mean in zip(panels, (0.5, normal.mean), strict=True):
        shares, edges, _ = panel.patches[0].get_data()
        centre = np.average((edges[1:] + edges[:-1]) / 2, weights=shares)
        assert centre == pytest.approx(mean, rel=0.03)
    assert [panel.get_title() for panel in fit.plot_marginals().axes][:2] == ["mu", "w[1]"]


def test_trace_and_structure_are_drawn(fit):
    lines = fit.plot_convergence().axes[0].lines
    steps = [step for step in fit.trace if 0 < step.mean_square_step < np.inf]
    assert sum(len(line.get_xdata()) for line in lines) == len(steps)
    labels = [text.get_text() for text in fit.plot_structure().axes[0].texts]
    assert {"mu", "w"} <= {label.split()[0] for label in labels if label}


def test_awkward_draws_and_names_are_drawn(tmp_path):
    draws = np.array([[3, np.nan, np.inf, 1e300], [3, np.nan, 1, -1e300], [3, np.nan, 2, 0]])
    figure = plot_marginals([r"$\broken{$", "nan", "inf", "huge"], {"a": draws})
    figure.savefig(tmp_path / "figure.png")
    notes = [text.get_text() for panel in figure.axes for text in panel.texts]
    assert notes == ["constant at 3", "no finite draws"]


def test_the_page_stands_alone_and_keeps_outside_text_as_text(stan_file, tmp_path, doubtful):
    comment = "// </pre><script>document.title = 1</script> &amp;"
    code = f"{comment}\nparameters {{ real mu; }} model {{ mu ~ normal(0, 1); }}"
    with pytest.warns(stanslr.StanslrWarning):
        fit = stanslr.fit(stan_file(code, "<i>é$x^$"), seed=1)
    fit.save_report(tmp_path / "page.html")
    page = Page(tmp_path / "page.html")
    assert not {"script", "i", "b"} & set(page.tags)
    assert all(text in page.text for text in (comment, "<i>é$x^$", doubtful.message))
    assert "Verdict: approximate" in page.text
    assert len(page.links) == 3
    assert all(link.startswith("data:image/png") for link in page.links)
    assert not plt.get_fignums()
    view = Page(fit._repr_html_())
    assert not {"i", "b", "style"} & set(view.tags)
    assert all(text in view.text for text in ("<i>é$x^$", doubtful.message, "approximate"))


def test_a_notebook_shows_what_print_does_without_matplotlib(fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    validation = fit.validate(sampler="embedded", chains=2, iter_warmup=200, iter_sampling=400)
    structure = replace(fit.structure, sparsity="a band", notes=("1 <b 2",))
    for shown in (fit, structure, validation):
        view = Page(shown._repr_html_())
        assert view.tags.count("tr") > 2
        assert [word for word in str(shown).lower().split() if word not in view.text.lower()] == []


@pytest.mark.parametrize(
    ("declared", "effect", "parents"),
    [
        ("real<lower=0> a; vector<lower=0>[4] b;", "a * b .* z", ("a", "b")),
        ("real a; real b;", "b + exp(a) * z", ("a",)),
        ("vector<lower=0>[4] a; cholesky_factor_corr[4] b;", "a .* (b * z)", ("a", "b")),
        ("real<lower=0> a; real b;", "a + b + z", ()),
    ],
)
def test_a_noncentred_effect_has_its_scales_as_parents(declared, effect, parents):
    prior = "lkj_corr_cholesky(2)" if "corr" in declared else "normal(0, 1)"
    code = f"""parameters {{ {declared} vector[4] z; }}
    model {{ a ~ normal(0, 1); b ~ {prior}; z ~ normal(0, 1); 2 ~ logistic({effect}, 1); }}"""
    found = {block.name: block.parents for block in stanslr.Model(code).structure.blocks}
    assert found == {"a": (), "b": (), "z": parents}


def test_the_page_stays_small_with_ten_thousand_columns(stan_file, tmp_path):
    code = """parameters { real mu; } model { mu ~ normal(0, 1); }
    generated quantities { vector[10000] x = mu + linspaced_vector(10000, 0, 9); }"""
    fit = stanslr.fit(stan_file(code), seed=1, draws=50)
    fit.save_report(tmp_path / "page.html")
    page = Page(tmp_path / "page.html")
    assert "x: 10,000 elements" in page.text
    assert page.tags.count("tr") < 300
    assert (tmp_path / "page.html").stat().st_size < 1e6
    assert len(str(fit).splitlines()) < 12
    assert "9,997 more" in Page(fit._repr_html_()).text
    with pytest.raises(stanslr.InputError, match="10,000 panels"):
        fit.plot_marginals("x")
