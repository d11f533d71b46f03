import numpy as np
import pytest
from astropy import units as u

from resampler._result.plot import save_figure

from .examples import KINDS, NotFits, made_up, positions, sky_wcs

Figure = pytest.importorskip("matplotlib.figure").Figure


def draw(fit, *outputs, **keywords):
    """The panels, without their colour bars."""
    figure = fit.plot(*outputs, figure=Figure(), **keywords)
    return [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]


def shown(ax):
    return ax.images[0].get_array().filled(np.nan)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_is_drawn_with_its_unit(kind):
    fit, figure = KINDS[kind](), Figure()
    assert fit.plot("value", figure=figure) is figure
    labels = [ax.get_ylabel() for ax in figure.axes[:2]]
    assert ("value [Jy / beam]" if fit.unit == u.Jy / u.beam else "value") in labels


@pytest.mark.parametrize("kind", ["cube", "bare grid"])
def test_a_figure_is_saved(kind, tmp_path):
    with save_figure(tmp_path / "fit.png", overwrite=False) as figure:
        KINDS[kind]().plot("value", figure=figure)
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_a_map_is_on_wcs_axes_and_hides_fill_values():
    fit = KINDS["map"]()
    want = fit.value.value.copy()
    fit.value[fit.status != 0] = 0
    value, error, chi2 = draw(fit, vmax=2000 * u.mJy / u.beam)
    assert value.wcs is fit.wcs
    np.testing.assert_array_equal(shown(value), want)
    np.testing.assert_array_equal(shown(error), fit.error.value)
    assert value.images[0].get_clim()[1] == 2
    assert chi2.images[0].colorbar.ax.get_ylabel() == "reduced χ²"


def test_a_cube_is_a_mean_or_a_plane_beside_its_spectrum():
    fit = KINDS["cube"]()
    image, spectrum = draw(fit, "value")
    np.testing.assert_allclose(shown(image), np.nanmean(fit.value.value, 0), 1e-6)
    x, y = spectrum.lines[0].get_data()
    np.testing.assert_allclose(x, [1.42, 1.4201, 1.4202])
    np.testing.assert_allclose(y, np.nanmean(fit.value.value, (1, 2)), 1e-6)
    assert spectrum.get_xlabel() == "frequency [GHz]"
    plane = draw(fit, "value", channel=-1)[0]
    np.testing.assert_array_equal(shown(plane), fit.value.value[2])


def test_the_sky_is_found_on_any_axes_of_any_wcs():
    turned = KINDS["cube"]().wcs.sub([3, 1, 2])
    for wcs in turned, NotFits(turned):
        fit = made_up((4, 5, 3), wcs=wcs)
        image = draw(fit, "value", channel=1)[0]
        np.testing.assert_array_equal(shown(image), fit.value.value[..., 1])


def test_the_whole_sky_has_an_oval_frame():
    for size, frame in ((65, 33), "Elliptical"), ((30, 20), "Rectangular"):
        wcs = sky_wcs(("GLON-AIT", "GLAT-AIT"), (0, 0), 5, size)
        ax = draw(made_up(size[::-1], wcs=wcs), "status")[0]
        assert type(ax.coords.frame).__name__.startswith(frame)


def test_a_curve_is_sorted_and_has_its_error_band():
    fit = made_up((3,), points=([2, 0, 1] * u.s,))
    ax = draw(fit)[0]
    np.testing.assert_array_equal(ax.lines[0].get_data(), [[0, 1, 2], [1.125, 1.25, 1]])
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == 1.25 + 2.25
    assert ax.get_xlabel() == "x [s]"


def test_one_position_at_many_wavelengths_is_a_spectrum():
    fit = made_up((3,), points=(positions((2,))[[1, 1, 1]], [4, 5, 6] * u.um))
    np.testing.assert_array_equal(draw(fit)[0].lines[0].get_xdata(), [4, 5, 6])


def test_the_default_figure_belongs_to_pyplot():
    from matplotlib import pyplot

    figure = KINDS["curve"]().plot()
    assert pyplot.fignum_exists(figure.number)
    pyplot.close(figure)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"channel": 3}, "channel is 3"),
        ({"channel": 0.5}, "channel is 0.5"),
        ({"outputs": "gradient"}, "component"),
        ({"outputs": "colour"}, "has no 'colour'"),
        ({"outputs": []}, "empty"),
    ],
)
def test_bad_requests(keywords, message):
    with pytest.raises(ValueError, match=message):
        draw(KINDS["cube"](), **keywords)


def test_users_text_stays_text():
    text = "cost $a_b_c$"
    wcs = sky_wcs(("LINEAR", "LINEAR")).sub([1, 2, 0])
    wcs.wcs.cname = [text] * 3
    fit = made_up((3, 4, 5), None, wcs=wcs, header={"BUNIT": text})
    figure = fit.plot("value", figure=Figure())
    figure.draw_without_rendering()
    assert figure.axes[1].get_ylabel() == r"value [cost \$a_b_c\$]"


def star_field(brightest):
    fit = made_up((60, 60), None, wcs=sky_wcs(size=(60, 60)))
    fit.status[:] = 0
    fit.value = np.random.default_rng(0).normal(100, 1, (60, 60))
    fit.value[5:9, 5:9] += brightest
    return fit


def test_by_default_a_bright_star_does_not_hide_a_faint_one():
    image = draw(star_field(1e4), "value")[0].images[0]
    sky, faint, bright = image.norm([100, 110, 1e4])
    assert faint - sky > 0.1
    assert bright > 0.99
    assert np.diff(image.norm(image.colorbar.get_ticks())).min() > 0.08


@pytest.mark.parametrize(
    ("brightest", "style"),
    [(5, {}), (1e4, {"vmax": 200}), (1e4, {"stretch": "linear"})],
)
def test_otherwise_the_scale_is_linear(brightest, style):
    norm = draw(star_field(brightest), "value", **style)[0].images[0].norm
    assert norm((norm.vmin + norm.vmax) / 2) == pytest.approx(0.5)


@pytest.mark.parametrize("stretch", ["sqrt", "log", "asinh"])
@pytest.mark.parametrize("kind", ["map", "bare grid", "sky points", "one point"])
def test_a_stretch_suits_every_picture(kind, stretch):
    fit = KINDS[kind]()
    fit.plot("value", stretch=stretch, figure=Figure()).draw_without_rendering()
    with pytest.raises(ValueError, match="stretch"):
        draw(fit, stretch=stretch.upper())
