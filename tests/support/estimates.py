"""Short ways to estimate a plain sea, and to look for words in what is found."""

from cluttercast.estimate import RecordedChannel, estimate
from support import plain_seas as seas
from support.plain_seas import PRF


def fitted(iq, **options):
    return estimate(RecordedChannel.of_array(iq), PRF, **options)


def k_sea(rng, shape=1.0, pulses=32_768, cells=8, **keys):
    return seas.sea(rng, seas.gamma_texture(rng, pulses, cells, shape, 0.3), **keys)


def said(notes, words):
    return any(words in note for note in notes)
