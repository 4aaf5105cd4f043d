// What the Python binding knows of the CPU kernels. cpu_entry.cpp is compiled once for each instruction set.
#pragma once

struct PackedTables {
  const double* reals;
  const int* integers;
};

struct Block {
  const char* model;
  PackedTables model_tables, settlement_tables, sampling_tables;
  unsigned long long first_path;
  int paths, rows, scratch_rows;
  double* workspace;  // 64-byte aligned: the scratch rows and then the zeros, `lanes` doubles a row
  double* output;     // [row][path]
};

constexpr int MOMENT_COUNT = 5;

struct InstructionSet {
  const char* name;
  int lanes;
  bool (*simulate)(const Block&);
  void (*moments)(const double* values, int paths, bool antithetic, double* moments);
  void (*stop)(PackedTables policy, const double* seen, int paths, int first, double* stops);
  bool (*evaluate)(const char* function, const double* input, int count, double* output);
};

extern const InstructionSet baseline_kernels, avx2_kernels, avx512_kernels;
