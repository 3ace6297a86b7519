"""The unseen code of splines.md."""


def gamma0_is_at_the_means(colon, spline):
    at_zero = spline.parameters({"node4": 0}).estimate["gamma0"]
    shift = spline.params["node4"] * colon.node4.mean()
    assert abs(spline.parameters().estimate["gamma0"] - at_zero - shift) < 1e-8
