/* Unpacks the records of a Kafka batch of format 2, which the client would do with dozens of Python calls for each. */

#define Py_LIMITED_API 0x030B0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdint.h>

typedef struct {
    const uint8_t *at, *end;
} Reader;

/* Reads a zigzag varint. Returns 0 if it is cut off or too long. */
static int varint(Reader *reader, int64_t *value) {
    uint64_t bits = 0;
    for (int shift = 0; shift < 64 && reader->at < reader->end; shift += 7) {
        bits |= (uint64_t)(*reader->at & 0x7F) << shift;
        if (*reader->at++ < 0x80) {
            *value = (int64_t)(bits >> 1) ^ -(int64_t)(bits & 1);
            return 1;
        }
    }
    return 0;
}

/* Appends an item to a list and gives it up. Returns 0 if the item is NULL or there is no memory. */
static int append(PyObject *list, PyObject *item) {
    int is_done = item && PyList_Append(list, item) == 0;
    Py_XDECREF(item);
    return is_done;
}

/* Reads bytes after their length, or None for a negative length. */
static PyObject *sized(Reader *reader) {
    int64_t length;
    if (!varint(reader, &length) || length > reader->end - reader->at) return NULL;
    if (length < 0) return Py_NewRef(Py_None);
    reader->at += length;
    return PyBytes_FromStringAndSize((const char *)reader->at - length, length);
}

/* Appends the offset, the key and the value of each record from the offset `least` on. Headers are passed over. */
static PyObject *py_unpack(PyObject *Py_UNUSED(module), PyObject *arguments) {
    Py_buffer body;
    long long count, base, least;
    PyObject *offsets, *keys, *values;
    if (!PyArg_ParseTuple(arguments, "y*LLLO!O!O!", &body, &count, &base, &least, &PyList_Type, &offsets, &PyList_Type,
                          &keys, &PyList_Type, &values))
        return NULL;
    Reader all = {body.buf, (const uint8_t *)body.buf + body.len};
    int is_valid = 1;
    for (long long k = 0; is_valid && k < count; k++) {
        int64_t length, unused, delta, offset;
        if (!(is_valid = varint(&all, &length) && length > 0 && length <= all.end - all.at)) break;
        Reader one = {all.at + 1, all.at + length}; /* after the byte of attributes */
        all.at = one.end;
        is_valid = varint(&one, &unused) && varint(&one, &delta) && !__builtin_add_overflow(base, delta, &offset);
        if (is_valid && offset >= least)
            is_valid = append(offsets, PyLong_FromLongLong(offset)) && append(keys, sized(&one)) && append(values, sized(&one));
    }
    is_valid = is_valid && all.at == all.end;
    PyBuffer_Release(&body);
    if (!is_valid && !PyErr_Occurred()) PyErr_SetString(PyExc_ValueError, "the records are malformed");
    return is_valid ? Py_NewRef(Py_None) : NULL;
}

static PyMethodDef functions[] = {{"unpack", py_unpack, METH_VARARGS, NULL}, {0}};
static PyModuleDef module = {.m_base = PyModuleDef_HEAD_INIT, .m_name = "_records", .m_methods = functions};

PyMODINIT_FUNC PyInit__records(void) { return PyModuleDef_Init(&module); }
