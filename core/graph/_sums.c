/* Sums over edges, for edges.py and products.py. numpy has no fast way to add into scattered rows.
 * An edge is a 64-bit key with a node in each half. Every function checks each node against its arrays. */

#define Py_LIMITED_API 0x030B0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))

/* Compiles a function a second time, for processors with wider registers. Both versions round alike. */
#if defined(__x86_64__) && defined(__GLIBC__) && __has_attribute(target_clones)
#define ALSO_WIDE __attribute__((target_clones("default", "avx2")))
#else
#define ALSO_WIDE
#endif

typedef float Four __attribute__((vector_size(16), aligned(4), may_alias));
typedef float Eight __attribute__((vector_size(32), aligned(4), may_alias));

#define AHEAD 16 /* edges; a row is fetched this early, since in a large network it is in no cache */
#define CACHED_CELLS 50000 /* a table of so few stays in the cache, and its rows are not fetched early */
#define NEAR 8 /* places in a sorted list; comparing them all is faster than searching among them */

static inline uint32_t first(int64_t key) { return (uint64_t)key >> 32; }
static inline uint32_t second(int64_t key) { return (uint32_t)key; }

typedef struct {
    const int64_t *keys;
    int64_t count;
    const float *weights; /* or NULL, for ones */
    const int32_t *row_of; /* or NULL, if each node is its own row */
    uint64_t nodes, rows;
} Layer;

INLINE void add_row(float *to, const float *from, float weight, int64_t width) {
    int64_t c = 0;
    for (; c + 8 <= width; c += 8) *(Eight *)(to + c) += weight * *(const Eight *)(from + c);
    for (; c + 4 <= width; c += 4) *(Four *)(to + c) += weight * *(const Four *)(from + c);
    for (; c < width; c++) to[c] += weight * from[c];
}

/* Adds a layer's symmetric matrix times `source` to `target`. It is inlined for the usual widths, to be unrolled. */
INLINE int add_product(Layer layer, const float *source, float *target, const int64_t width) {
    for (int64_t k = 0; k < layer.count; k++) {
        uint64_t one = first(layer.keys[k]), other = second(layer.keys[k]);
        if (one >= layer.nodes || other >= layer.nodes) return 0;
        if (layer.row_of) one = layer.row_of[one], other = layer.row_of[other];
        if (one >= layer.rows || other >= layer.rows) return 0;
        if (layer.rows * width > CACHED_CELLS && k + 2 * AHEAD < layer.count) {
            uint64_t soon = second(layer.keys[k + AHEAD]), later = second(layer.keys[k + 2 * AHEAD]);
            if (layer.row_of && soon < layer.nodes && later < layer.nodes)
                soon = layer.row_of[soon], __builtin_prefetch(layer.row_of + later);
            if (soon < layer.rows) {
                __builtin_prefetch(source + soon * width), __builtin_prefetch(source + soon * width + width - 1);
                __builtin_prefetch(target + soon * width, 1), __builtin_prefetch(target + soon * width + width - 1, 1);
            }
        }
        float weight = layer.weights ? layer.weights[k] : 1;
        add_row(target + one * width, source + other * width, weight, width);
        add_row(target + other * width, source + one * width, weight, width);
    }
    return 1;
}

ALSO_WIDE static int add_any_product(Layer layer, const float *source, float *target, int64_t width) {
    switch (width) {
    case 1: return add_product(layer, source, target, 1);
    case 4: return add_product(layer, source, target, 4);
    case 8: return add_product(layer, source, target, 8);
    case 12: return add_product(layer, source, target, 12);
    case 16: return add_product(layer, source, target, 16);
    case 20: return add_product(layer, source, target, 20);
    default: return add_product(layer, source, target, width);
    }
}

/* The Python side: arrays are passed as buffers, an empty one stands for none, and _sums.pyi names the arguments. */

/* Releases a call's buffers, and returns None, or raises if its arguments were not valid. */
static PyObject *finish(Py_buffer *buffers, int count, int is_valid) {
    for (int k = 0; k < count; k++) PyBuffer_Release(buffers + k);
    if (!is_valid && !PyErr_Occurred()) PyErr_SetString(PyExc_ValueError, "a node or an array is out of range");
    return is_valid ? Py_NewRef(Py_None) : NULL;
}

static void release_layers(Py_buffer *buffers, Py_ssize_t count) {
    for (Py_ssize_t k = 0; k < count; k++) PyBuffer_Release(buffers + k);
    PyMem_Free(buffers);
}

/* Returns the buffers of a tuple of `count` layers, for `release_layers`. On failure, it raises and gives NULL. */
static Py_buffer *hold_layers(PyObject *layers, Py_ssize_t count) {
    Py_buffer *buffers = PyMem_Calloc(count, sizeof(Py_buffer));
    if (!buffers) return (Py_buffer *)PyErr_NoMemory();
    for (Py_ssize_t k = 0; k < count; k++)
        if (PyObject_GetBuffer(PyTuple_GetItem(layers, k), buffers + k, PyBUF_SIMPLE)) {
            release_layers(buffers, k);
            return NULL;
        }
    return buffers;
}

/* Finds each layer's image of the source. If `images` has room for only one, it gets their sum. With `back`, it is only
 * scratch space, and each image is multiplied by its layer again and added to that. */
static PyObject *py_products(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *layers;
    Py_buffer b[5], *weights = b, *row_of = b + 1, *source = b + 2, *images = b + 3, *back = b + 4;
    Py_ssize_t width;
    if (!PyArg_ParseTuple(arguments, "O!y*y*y*nw*w*", &PyTuple_Type, &layers, b, b + 1, b + 2, &width, b + 3, b + 4))
        return NULL;
    Py_ssize_t held = PyTuple_Size(layers);
    Py_buffer *edges = hold_layers(layers, held);
    if (!edges) return finish(b, 5, 0);
    int is_valid = width > 0, is_one = images->len == source->len;
    is_valid &= back->len ? back->len == source->len && is_one : is_one || images->len == held * source->len;
    Py_BEGIN_ALLOW_THREADS
    for (Py_ssize_t k = 0; is_valid && k < held; k++) {
        int64_t rows = source->len / sizeof(float) / width, count = edges[k].len / sizeof(int64_t);
        Layer layer = {edges[k].buf, count, weights->len ? weights->buf : NULL, row_of->len ? row_of->buf : NULL,
                       row_of->len ? row_of->len / (int64_t)sizeof(int32_t) : rows, rows};
        float *image = (float *)images->buf + (is_one ? 0 : k * rows * width);
        if (k == 0 || back->len || !is_one) memset(image, 0, source->len);
        is_valid = (!weights->len || weights->len == count * (int64_t)sizeof(float)) &&
                   add_any_product(layer, source->buf, image, width) &&
                   (!back->len || add_any_product(layer, image, back->buf, width));
    }
    Py_END_ALLOW_THREADS
    release_layers(edges, held);
    return finish(b, 5, is_valid);
}

static PyObject *py_mark(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *layers;
    Py_buffer b[1];
    if (!PyArg_ParseTuple(arguments, "O!w*", &PyTuple_Type, &layers, b)) return NULL;
    Py_ssize_t held = PyTuple_Size(layers);
    Py_buffer *edges = hold_layers(layers, held);
    if (!edges) return finish(b, 1, 0);
    int is_valid = 1;
    uint8_t *marks = b[0].buf;
    Py_BEGIN_ALLOW_THREADS
    for (Py_ssize_t layer = 0; is_valid && layer < held; layer++) {
        const int64_t *keys = edges[layer].buf, count = edges[layer].len / sizeof(int64_t), size = b[0].len;
        for (int64_t k = 0; k < count && (is_valid = first(keys[k]) < size && second(keys[k]) < size); k++)
            marks[first(keys[k])] = marks[second(keys[k])] = 1;
    }
    Py_END_ALLOW_THREADS
    release_layers(edges, held);
    return finish(b, 1, is_valid);
}

static PyObject *py_touching(PyObject *Py_UNUSED(module), PyObject *arguments) {
    Py_buffer b[3];
    if (!PyArg_ParseTuple(arguments, "y*y*w*", b, b + 1, b + 2)) return NULL;
    const int64_t *keys = b[0].buf, size = b[1].len, count = b[2].len;
    const uint8_t *marks = b[1].buf;
    uint8_t *found = b[2].buf;
    int is_valid = b[0].len == count * (int64_t)sizeof(int64_t);
    Py_BEGIN_ALLOW_THREADS
    for (int64_t k = 0; is_valid && k < count && (is_valid = first(keys[k]) < size && second(keys[k]) < size); k++)
        found[k] = marks[first(keys[k])] | marks[second(keys[k])];
    Py_END_ALLOW_THREADS
    return finish(b, 3, is_valid);
}

/* Adds each edge's weight to the sums of both its ends. */
static PyObject *py_at_ends(PyObject *Py_UNUSED(module), PyObject *arguments) {
    Py_buffer b[3];
    if (!PyArg_ParseTuple(arguments, "y*y*w*", b, b + 1, b + 2)) return NULL;
    const int64_t *keys = b[0].buf, count = b[0].len / sizeof(int64_t), size = b[2].len / sizeof(double);
    const double *weights = b[1].len ? b[1].buf : NULL;
    double *sums = b[2].buf;
    int is_valid = !weights || b[1].len == b[0].len;
    Py_BEGIN_ALLOW_THREADS
    for (int64_t k = 0; is_valid && k < count && (is_valid = first(keys[k]) < size && second(keys[k]) < size); k++) {
        double weight = weights ? weights[k] : 1;
        sums[first(keys[k])] += weight;
        sums[second(keys[k])] += weight;
    }
    Py_END_ALLOW_THREADS
    return finish(b, 3, is_valid);
}

/* Returns the first place from `low` on that is not below the key. It takes strides that double and then halve, down
 * to NEAR places, which are compared all at once. */
INLINE int64_t walk(const int64_t *edges, int64_t size, int64_t low, int64_t key) {
    int64_t stride = NEAR, below = 0;
    while (low + stride <= size && edges[low + stride - 1] < key) low += stride, stride *= 2;
    while ((stride /= 2) >= NEAR) low += stride * (low + stride <= size && edges[low + stride - 1] < key);
    if (low + NEAR > size) {
        while (low < size && edges[low] < key) low++;
        return low;
    }
    for (int k = 0; k < NEAR - 1; k++) below += edges[low + k] < key;
    return low + below;
}

/* Sorted keys are found by walking on from the last one. Other keys start again from 0. */
static PyObject *py_locate(PyObject *Py_UNUSED(module), PyObject *arguments) {
    Py_buffer b[4];
    if (!PyArg_ParseTuple(arguments, "y*y*w*w*", b, b + 1, b + 2, b + 3)) return NULL;
    const int64_t *edges = b[0].buf, *keys = b[1].buf, size = b[0].len / sizeof(int64_t), count = b[3].len;
    int64_t *places = b[2].buf, low = 0;
    uint8_t *found = b[3].buf;
    int is_valid = size > 0 && b[1].len == b[2].len && b[1].len == count * (int64_t)sizeof(int64_t);
    Py_BEGIN_ALLOW_THREADS
    for (int64_t k = 0; is_valid && k < count; k++) {
        int64_t key = keys[k];
        low = walk(edges, size, k && key < keys[k - 1] ? 0 : low, key);
        places[k] = low < size ? low : size - 1;
        found[k] = edges[places[k]] == key;
    }
    Py_END_ALLOW_THREADS
    return finish(b, 4, is_valid);
}

static PyMethodDef functions[] = {
    {"products", py_products, METH_VARARGS, NULL}, {"mark", py_mark, METH_VARARGS, NULL},
    {"at_ends", py_at_ends, METH_VARARGS, NULL},   {"locate", py_locate, METH_VARARGS, NULL},
    {"touching", py_touching, METH_VARARGS, NULL}, {0},
};
static PyModuleDef module = {.m_base = PyModuleDef_HEAD_INIT, .m_name = "_sums", .m_methods = functions};

PyMODINIT_FUNC PyInit__sums(void) { return PyModuleDef_Init(&module); }
