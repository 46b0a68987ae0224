/* The distinct edges among pairs of nodes, for edges.py. Two counting sorts replace the comparison sort of scipy. */

#define Py_LIMITED_API 0x030B0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdint.h>

static inline uint32_t smaller(uint32_t one, uint32_t other) { return one < other ? one : other; }
static inline uint32_t larger(uint32_t one, uint32_t other) { return one ^ other ^ smaller(one, other); }

static void counts_to_starts(uint32_t *counts, int64_t size) {
    for (uint32_t node = 0, start = 0; node < size; node++) {
        uint32_t count = counts[node];
        counts[node] = start;
        start += count;
    }
}

/* Orders the pairs by their larger node and then, stably, by their smaller, which brings repeats together.
 * `starts` is 2 * size zeros, and `spare` has 2 * count entries. Returns the number of edges, or -1 for a bad node. */
static int64_t sum_pairs(const uint32_t *one, const uint32_t *other, const double *weights, int64_t count,
                         uint32_t *starts, int64_t size, uint32_t *spare, int64_t *keys, double *sums) {
    uint32_t *by_smaller = starts, *by_larger = starts + size, *half_sorted = spare, *sorted = spare + count;
    for (int64_t k = 0; k < count; k++) {
        if (one[k] >= size || other[k] >= size) return -1;
        by_smaller[smaller(one[k], other[k])]++;
        by_larger[larger(one[k], other[k])]++;
    }
    counts_to_starts(by_smaller, size);
    counts_to_starts(by_larger, size);
    for (int64_t k = 0; k < count; k++) half_sorted[by_larger[larger(one[k], other[k])]++] = k;
    for (int64_t place = 0; place < count; place++) {
        uint32_t k = half_sorted[place];
        sorted[by_smaller[smaller(one[k], other[k])]++] = k;
    }
    int64_t edges = 0, last = -1;
    double sum = 0;
    for (int64_t place = 0; place < count; place++) { /* without a branch, which repeats would make hard to predict */
        uint32_t k = sorted[place];
        int64_t key = (int64_t)smaller(one[k], other[k]) << 32 | larger(one[k], other[k]);
        sum = sum * (key == last) + weights[k];
        edges += key != last;
        keys[edges - 1] = last = key;
        sums[edges - 1] = sum;
    }
    return edges;
}

/* The Python side: arrays are passed as buffers, and _edges.pyi names the arguments. */

static PyObject *py_summed(PyObject *Py_UNUSED(module), PyObject *arguments) {
    Py_buffer b[7];
    int64_t edges = -1;
    if (!PyArg_ParseTuple(arguments, "y*y*y*w*w*w*w*", b, b + 1, b + 2, b + 3, b + 4, b + 5, b + 6)) return NULL;
    int64_t count = b[0].len / sizeof(uint32_t), size = b[3].len / sizeof(uint32_t) / 2;
    Py_BEGIN_ALLOW_THREADS
    if (b[1].len == b[0].len && b[2].len == 2 * b[0].len)
        edges = sum_pairs(b[0].buf, b[1].buf, b[2].buf, count, b[3].buf, size, b[4].buf, b[5].buf, b[6].buf);
    Py_END_ALLOW_THREADS
    for (int k = 0; k < 7; k++) PyBuffer_Release(b + k);
    if (edges < 0) return PyErr_Format(PyExc_ValueError, "each pair needs a weight, and two nodes below the size");
    return PyLong_FromLongLong(edges);
}

static PyMethodDef functions[] = {{"summed", py_summed, METH_VARARGS, NULL}, {0}};
static PyModuleDef module = {.m_base = PyModuleDef_HEAD_INIT, .m_name = "_edges", .m_methods = functions};

PyMODINIT_FUNC PyInit__edges(void) { return PyModuleDef_Init(&module); }
