"""The few numbers about a network from which steps, penalties and rates follow."""

from dgdnet_optim.model import Model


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


LONE_AGENT = Spectrum(
    lambda_2=0.0, lambda_n=1.0, beta=0.0, laplacian_2=0.0, laplacian_max=0.0, mean_degree=0.0, least_share=1.0
)
