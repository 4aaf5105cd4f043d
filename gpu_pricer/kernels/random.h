// Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011). montecarlo/draws.py states the same in NumPy.
#pragma once
#include "functions.h"
#include "tables.h"

// The fields of Sampling in montecarlo/draws.py, as backends/packing.py lays them out.
struct Sampling {
  Word seed;
  unsigned stream, trunk_stream, trunk_draws;
  int antithetic, branch_bits;
  const int* trunks;

  LANE_FUNCTION explicit Sampling(TableReader in) {
    const int* halves = in.integers();
    seed = Word(unsigned(halves[0])) | Word(unsigned(halves[1])) << 32;
    antithetic = in.integer(), stream = in.integer();
    branch_bits = in.integer(), trunk_stream = in.integer(), trunk_draws = in.integer();
    trunks = in.integers();
  }

  // Branches are numbered by their trunk, so that leaving one trunk out changes no other's.
  LANE_FUNCTION Word number(Word path) const {
    if (!branch_bits) return path;
    return Word(trunks[path >> branch_bits]) << branch_bits | (path & ((Word(1) << branch_bits) - 1));
  }
};

// Each 32-bit word sits in the low half of a 64-bit lane; the high half is ignored.
template <class Lane>
LANE_SUBROUTINE void philox(Lane* words, Word key) {
  Lane a = words[0], b = words[1], c = words[2], d = words[3];
  unsigned key_low = unsigned(key), key_high = unsigned(key >> 32);
  UNROLL for (int round = 0; round < 10; ++round) {
    const Lane first = multiply_low_halves(a, 0xD2511F53u), second = multiply_low_halves(c, 0xCD9E8D57u);
    a = (second >> 32) ^ b ^ Word(key_low);
    c = (first >> 32) ^ d ^ Word(key_high);
    b = second;
    d = first;
    key_low += 0x9E3779B9u;
    key_high += 0xBB67AE85u;
  }
  words[0] = a, words[1] = b, words[2] = c, words[3] = d;
}

// The draws of a lane's paths, in order. Draw n of a path depends on the seed, the stream, the path and n alone.
template <class Real>
class Draws {
  using Lane = WordsOf<Real>;

 public:
  LANE_FUNCTION Draws(const Sampling& sampling, const Lane& path) : sampling(sampling), path(path) {
    stream = sampling.trunk_stream, source = path >> sampling.branch_bits, mirror = Word(0);
    until_branch = sampling.trunk_draws;
  }

  LANE_FUNCTION Real uniform() {
    if (until_branch-- == 0) {
      stream = sampling.stream, drawn = 0;
      source = path >> sampling.antithetic, mirror = Word(0) - (path & Word(sampling.antithetic));
    }
    if (drawn % 4 == 0) {
      words[0] = Word(drawn / 4), words[1] = source, words[2] = source >> 32, words[3] = Word(stream);
      philox(words, sampling.seed);
    } else {
      // Shifting, where indexing would put the words into a GPU's local memory.
      words[0] = words[1], words[1] = words[2], words[2] = words[3];
    }
    ++drawn;
    // Flipping the bits of an odd path turns u into exactly 1 - u.
    const Real whole = as_real(((words[0] ^ mirror) & 0xffffffffull) | BITS_OF_TWO_TO_52) - TWO_TO_52;
    return (whole + 0.5) * (1.0 / 4294967296.0);
  }

  LANE_FUNCTION Real normal() { return lane_normal_quantile(uniform()); }

 private:
  const Sampling& sampling;
  unsigned stream, until_branch, drawn = 0;
  Lane path, source, mirror, words[4] = {0, 0, 0, 0};
};
