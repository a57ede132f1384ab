"""Arrays whose values do not lie at multiples of their size."""

import numpy as np
import pytest

import ocdl
from ocdl.sporco.admm import cbpdn, ccmod
from ocdl.sporco.dictlrn import onlinecdl


def packed(array):
    """The same values, as a field of records of an odd size."""
    records = np.zeros(array.shape, [("value", array.dtype), ("flag", "u1")])
    records["value"] = array
    return records["value"]


def shifted(array):
    """The same values, one byte past an aligned address."""
    return np.frombuffer(b"x" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


def calls(model, image):
    rng = np.random.default_rng(0)
    bank, weights = model.dictionary, rng.uniform(0.5, 2, (*image.shape, 6)).astype("f4")
    mask = (rng.random(image.shape) < 0.3).astype("f4")
    maps = model.encode(image).to_dense()
    elastic = {"penalty": "elastic-net", "mu": 0.1}

    def coded(odd):
        options = cbpdn.ConvBPDN.Options({"L1Weight": odd(weights[:, :, None, None])})
        return cbpdn.ConvBPDN(odd(bank), odd(image), 0.05, options, dimK=0).solve()

    return {
        "image": lambda odd: model.encode(odd(image)).values,
        "dictionary": lambda odd: ocdl.load(odd(bank)).dictionary,
        "data": lambda odd: ocdl.train([odd(image)], filters=4, samples=2).dictionary,
        "weights": lambda odd: model.encode(image, weights=odd(weights)).values,
        "filter weights": lambda odd: model.encode(image, weights=odd(weights[0, 0])).values,
        "mu_weights": lambda odd: model.encode(image, mu_weights=odd(weights), **elastic).values,
        "mask": lambda odd: model.inpaint(odd(image), odd(mask)),
        "ConvBPDN": coded,
        "online": lambda odd: onlinecdl.OnlineConvBPDNDictLearn(odd(bank), 0.05, dimK=0).solve(
            odd(image)
        ),
        "update": lambda odd: ccmod.ConvCnstrMOD(odd(maps), odd(image), bank.shape, dimK=0).solve(),
    }


@pytest.mark.parametrize("odd", [packed, shifted])
def test_an_unaligned_array_gives_what_its_copy_gives(odd, model, crops):
    every = calls(model, crops[0].astype("f4") / 255)
    assert [
        name for name, call in every.items() if not np.array_equal(call(odd), call(np.copy))
    ] == []
