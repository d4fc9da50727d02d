"""A pyRiemann pipeline, and its decoder saved and loaded. On the command line, from this folder:

python -m frdw.train model=sklearn model.estimator._target_=own_pipeline.make
"""

from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline

import frdw


def make() -> Pipeline:
    return make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression())


if __name__ == "__main__":
    result = frdw.evaluate(frdw.dataset("synthetic"), model=make(), aug="none", subjects=[1])
    print(result.results[["subject", "strategy", "accuracy", "decision_s", "itr"]])
    result.decoders["1"].save("my_decoder")
    decoder = frdw.Decoder.load("my_decoder", trust=["pyriemann"])
