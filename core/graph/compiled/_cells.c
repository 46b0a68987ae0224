/* Two loops over the cells of plain delimited text, for cells.py, which sizes every buffer.
 *
 * `bounds` holds -1 and then the position of each cell's closing delimiter or line end, so cell k lies between
 * bounds[k] and bounds[k + 1]. Rows have `width` cells each. No loop holds the interpreter's lock.
 */

#define Py_LIMITED_API 0x030B0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "words are read with their first byte lowest"
#endif

enum { STRIDE = 64, MOST_DIGITS = 19, IRREGULAR = -1 };

typedef struct {
    const uint8_t *text;
    int64_t size;
    const int32_t *bounds;
    int64_t rows, width;
} Cells;

/* Bounds */

/* A bit for each of STRIDE bytes that closes a cell. Compilers turn the first loop into vector instructions. */
static inline uint64_t closing_bits(const uint8_t *text, uint8_t delimiter, uint8_t *line_ends) {
    uint8_t closes[STRIDE], count = 0;
    for (int k = 0; k < STRIDE; k++) {
        closes[k] = (text[k] == delimiter) | (text[k] == '\n');
        count += text[k] == '\n';
    }
    uint64_t bits = 0, word;
    for (int k = 0; k < STRIDE; k += 8) {
        memcpy(&word, closes + k, 8);
        bits |= (word * UINT64_C(0x0102040810204080)) >> 56 << k;
    }
    *line_ends = count;
    return bits;
}

/* Returns the number of rows, unless a line has another width, is over `longest`, or may be a comment. */
static int64_t find_bounds(Cells cells, uint8_t delimiter, int64_t longest, int32_t *bounds) {
    int64_t count = 0, rows = 0;
    bounds[0] = -1;
    for (int64_t start = 0; start < cells.size; start += STRIDE) {
        const uint8_t *text = cells.text + start;
        uint8_t last[STRIDE], line_ends;
        if (start + STRIDE > cells.size) text = memcpy(memset(last, 0, STRIDE), text, cells.size - start);
        for (uint64_t bits = closing_bits(text, delimiter, &line_ends); bits; bits &= bits - 1)
            bounds[++count] = start + __builtin_ctzll(bits);
        rows += line_ends;
    }
    if (count != rows * cells.width) return IRREGULAR;
    for (int64_t cell = 0; cell < count; cell += cells.width) {
        int64_t start = bounds[cell] + 1, end = bounds[cell + cells.width];
        uint8_t first = cells.text[start];
        if (cells.text[end] != '\n' || end - start > longest || first == '#' || first == '%') return IRREGULAR;
    }
    return rows;
}

/* Numbers */

static const double POWERS[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,
                                1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18};

/* Whether 8 bytes of `text` are all digits. If so, `value` becomes their number, by joining pairs, fours and eights. */
static inline bool eight_digits(const uint8_t *text, uint64_t *value) {
    uint64_t digits;
    memcpy(&digits, text, 8);
    digits -= UINT64_C(0x3030303030303030);
    if ((digits | (digits + UINT64_C(0x7676767676767676))) & UINT64_C(0x8080808080808080)) return false;
    digits = (digits * 10 + (digits >> 8)) & UINT64_C(0x00FF00FF00FF00FF);
    digits = (digits * 100 + (digits >> 16)) & UINT64_C(0x0000FFFF0000FFFF);
    *value = (digits * 10000 + (digits >> 32)) & UINT64_C(0xFFFFFFFF);
    return true;
}

/* Digits with at most one point. It takes only what one rounding gives, so that it agrees with every exact parser. */
static inline bool read_number(Cells cells, int64_t start, int64_t end, double *number) {
    uint64_t value = 0;
    int64_t at = start, point = -1;
    if (end - start > MOST_DIGITS) return false;
    if (end - start >= 8 && eight_digits(cells.text + start, &value)) at += 8;
    for (; at < end; at++) {
        uint8_t digit = cells.text[at] - '0';
        if (digit < 10)
            value = 10 * value + digit;
        else if (cells.text[at] == '.' && point < 0)
            point = at;
        else
            return false;
    }
    *number = point < 0 ? (double)value : (double)(int64_t)value / POWERS[end - point - 1];
    return point < 0 ? end > start : end > start + 1 && value <= UINT64_C(1) << 53;
}

static int64_t read_numbers(Cells cells, int64_t column, double *numbers) {
    for (int64_t row = 0; row < cells.rows; row++) {
        const int32_t *bound = cells.bounds + row * cells.width + column;
        if (!read_number(cells, bound[0] + 1, bound[1], numbers + row)) return IRREGULAR;
    }
    return cells.rows;
}

/* The Python side: arrays are passed as buffers, and _cells.pyi names the arguments. */

static Cells cells_of(Py_buffer text, Py_buffer bounds, int64_t width) {
    return (Cells){text.buf, text.len, bounds.buf, (bounds.len / (int64_t)sizeof(int32_t) - 1) / width, width};
}

static PyObject *finish(int64_t result, Py_buffer *buffers, int count) {
    while (count--) PyBuffer_Release(buffers + count);
    return PyLong_FromLongLong(result);
}

static PyObject *py_bounds(PyObject *Py_UNUSED(module), PyObject *arguments) {
    Py_buffer b[2];
    long long width, longest, result;
    char delimiter;
    if (!PyArg_ParseTuple(arguments, "y*w*LcL", b, b + 1, &width, &delimiter, &longest)) return NULL;
    Py_BEGIN_ALLOW_THREADS
    result = find_bounds(cells_of(b[0], b[1], width), delimiter, longest, b[1].buf);
    Py_END_ALLOW_THREADS
    return finish(result, b, 2);
}

static PyObject *py_numbers(PyObject *Py_UNUSED(module), PyObject *arguments) {
    Py_buffer b[3];
    long long width, column, result;
    if (!PyArg_ParseTuple(arguments, "y*y*LLw*", b, b + 1, &width, &column, b + 2)) return NULL;
    Py_BEGIN_ALLOW_THREADS
    result = read_numbers(cells_of(b[0], b[1], width), column, b[2].buf);
    Py_END_ALLOW_THREADS
    return finish(result, b, 3);
}

static PyMethodDef functions[] = {
    {"bounds", py_bounds, METH_VARARGS, NULL},
    {"numbers", py_numbers, METH_VARARGS, NULL},
    {0},
};
static PyModuleDef module = {.m_base = PyModuleDef_HEAD_INIT, .m_name = "_cells", .m_methods = functions};

PyMODINIT_FUNC PyInit__cells(void) { return PyModuleDef_Init(&module); }
