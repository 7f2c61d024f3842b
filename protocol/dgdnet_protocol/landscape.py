"""The few numbers about a network and its objectives from which step sizes and rates follow."""

from dgdnet_protocol.base_model import Model


class Spectrum(Model):
    """Eigenvalues of the weight matrix W, and of the Laplacian of the unweighted, undirected graph.

    On a directed graph `lambda_2` and `beta` are both the second largest modulus, and `lambda_n` is the
    smallest real part. `least_share` is n times the smallest entry of W's Perron vector, which makes it 1
    when W is doubly stochastic.
    """

    lambda_2: float
    lambda_n: float
    beta: float
    laplacian_2: float
    laplacian_max: float
    mean_degree: float
    least_share: float


class Landscape(Model):
    """What the coordinator knows when it sets the step: a few curvatures, and the graph's spectrum."""

    lipschitz: float
    mean_lipschitz: float
    convexity: float
    whitened: bool
    spectrum: Spectrum
