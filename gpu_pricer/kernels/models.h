// Every model kernel, by the name that its tables give in Python.
#pragma once
#include "cir.h"
#include "gaussian.h"
#include "lmm.h"

#define EACH_MODEL(ENTRY)   \
  ENTRY(gaussian, Gaussian) \
  ENTRY(cir, Cir)           \
  ENTRY(lmm_1, Lmm<1>)      \
  ENTRY(lmm_2, Lmm<2>)      \
  ENTRY(lmm_3, Lmm<3>)      \
  ENTRY(lmm_4, Lmm<4>)      \
  ENTRY(lmm_many, Lmm<0>)
