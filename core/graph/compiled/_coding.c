/* A dictionary of strings that gives each a code as it first appears, for coding.py.
 *
 * Waiting for memory is most of the cost of hashing. So strings go in by the batch, whose entries are fetched together,
 * and an entry holds enough of its string to settle most comparisons.
 */

#define Py_LIMITED_API 0x030B0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { HEAD = 16, BATCH = 64, FIRST_SLOTS = 1 << 14, EMPTY = -1 };

typedef struct {
    uint64_t head[2];      /* the first HEAD bytes, padded with zeros */
    int32_t start, length; /* within the text that holds it */
} Entry;

typedef struct {
    uint64_t seed;
    int32_t *slots; /* open addressing, at most a quarter full; each holds a code, or EMPTY */
    Entry *entries; /* by code */
    char *text;     /* the strings, one after the other */
    int64_t slot_count, count, text_size, text_room;
} Dictionary;

static inline uint64_t word_at(const char *text) {
    uint64_t word;
    memcpy(&word, text, 8);
    return word;
}

static inline Entry entry_of(const char *text, int64_t size, int32_t start, int32_t length) {
    static const uint64_t ones_then_zeros[] = {UINT64_MAX, UINT64_MAX, 0, 0};
    const char *from = text + start, *mask = (const char *)ones_then_zeros + (length < HEAD ? HEAD - length : 0);
    char last[HEAD];
    if (start > size - HEAD) from = memcpy(memset(last, 0, HEAD), from, size - start);
    return (Entry){{word_at(from) & word_at(mask), word_at(from + 8) & word_at(mask + 8)}, start, length};
}

static inline uint64_t mixed(uint64_t one, uint64_t other) {
    unsigned __int128 product = (unsigned __int128)one * other;
    return (uint64_t)product ^ (uint64_t)(product >> 64);
}

static inline uint64_t hash_of(const Entry *entry, const char *text, uint64_t seed) {
    const uint64_t odd = UINT64_C(0x9E3779B97F4A7C15);
    uint64_t hash = mixed(entry->head[0] ^ seed, entry->head[1] ^ seed * odd) + entry->length;
    for (int64_t at = entry->length - 8; at > HEAD - 8; at -= 8)
        hash = mixed(hash ^ word_at(text + entry->start + at), odd);
    return mixed(hash, odd);
}

/* The slot that holds a string's code, or the empty one that is to hold it. */
static inline int32_t *slot_of(const Dictionary *known, const Entry *entry, const char *text, uint64_t hash) {
    for (;; hash++) {
        int32_t *slot = known->slots + (hash & (known->slot_count - 1));
        if (*slot == EMPTY) return slot;
        const Entry *held = known->entries + *slot;
        if (held->head[0] == entry->head[0] && held->head[1] == entry->head[1] && held->length == entry->length &&
            (entry->length <= HEAD || !memcmp(known->text + held->start, text + entry->start, entry->length)))
            return slot;
    }
}

/* Makes room for `count` more strings of `bytes` in all. False when there is no memory for them. */
static bool reserve(Dictionary *known, int64_t count, int64_t bytes) {
    if (known->text_size + bytes > INT32_MAX) return false;
    if (known->text_size + bytes >= known->text_room) {
        int64_t room = 2 * (known->text_size + bytes) + 1;
        char *text = realloc(known->text, room);
        if (!text) return false;
        known->text = text, known->text_room = room;
    }
    if (4 * (known->count + count) <= known->slot_count) return true;
    int64_t slot_count = known->slot_count ? 4 * known->slot_count : FIRST_SLOTS;
    Entry *entries = realloc(known->entries, slot_count / 4 * sizeof(Entry));
    if (!entries) return false;
    known->entries = entries;
    int32_t *slots = realloc(known->slots, slot_count * sizeof(int32_t));
    if (!slots) return false;
    known->slots = memset(slots, EMPTY, slot_count * sizeof(int32_t)), known->slot_count = slot_count;
    for (int32_t code = 0; code < known->count; code++)
        *slot_of(known, entries + code, known->text, hash_of(entries + code, known->text, known->seed)) = code;
    return true;
}

static inline int32_t append(Dictionary *known, Entry entry, const char *text) {
    memcpy(known->text + known->text_size, text + entry.start, entry.length);
    entry.start = known->text_size;
    known->text_size += entry.length;
    known->entries[known->count] = entry;
    return known->count++;
}

/* String k of `count` runs from bounds[k * step] + gap to bounds[k * step + 1]. */
static bool add(Dictionary *known, const char *text, int64_t size, const int32_t *bounds, int64_t step, int32_t gap,
                int32_t *codes, int64_t count) {
    for (; count > 0; count -= BATCH, codes += BATCH, bounds += BATCH * step) {
        Entry entries[BATCH];
        uint64_t hashes[BATCH];
        int batch = count < BATCH ? count : BATCH;
        if (!reserve(known, batch, bounds[(batch - 1) * step + 1] - (bounds[0] + gap))) return false;
        uint64_t mask = known->slot_count - 1;
        for (int k = 0; k < batch; k++) {
            int32_t start = bounds[k * step] + gap;
            entries[k] = entry_of(text, size, start, bounds[k * step + 1] - start);
            hashes[k] = hash_of(entries + k, text, known->seed);
            __builtin_prefetch(known->slots + (hashes[k] & mask));
        }
        for (int k = 0; k < batch; k++) {
            int32_t code = known->slots[hashes[k] & mask];
            __builtin_prefetch(known->entries + (code == EMPTY ? 0 : code));
        }
        for (int k = 0; k < batch; k++) {
            int32_t *slot = slot_of(known, entries + k, text, hashes[k]);
            if (*slot == EMPTY) *slot = append(known, entries[k], text);
            codes[k] = *slot;
        }
    }
    return true;
}

/* The Python side: arrays are passed as buffers, and _coding.pyi names the arguments. */

static void release(PyObject *capsule) {
    Dictionary *known = PyCapsule_GetPointer(capsule, NULL);
    free(known->slots), free(known->entries), free(known->text), free(known);
}

static PyObject *py_new(PyObject *Py_UNUSED(module), PyObject *seed) {
    Dictionary *known = calloc(1, sizeof(Dictionary));
    if (!known) return PyErr_NoMemory();
    known->seed = PyLong_AsUnsignedLongLongMask(seed);
    return PyCapsule_New(known, NULL, release);
}

static PyObject *py_add(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *capsule;
    Py_buffer b[3];
    int step, gap;
    bool fitted;
    if (!PyArg_ParseTuple(arguments, "Oy*y*iiw*", &capsule, b, b + 1, &step, &gap, b + 2)) return NULL;
    Dictionary *known = PyCapsule_GetPointer(capsule, NULL);
    Py_BEGIN_ALLOW_THREADS
    fitted = add(known, b[0].buf, b[0].len, b[1].buf, step, gap, b[2].buf, b[2].len / sizeof(int32_t));
    Py_END_ALLOW_THREADS
    for (int k = 0; k < 3; k++) PyBuffer_Release(b + k);
    return fitted ? Py_NewRef(Py_None) : PyErr_NoMemory();
}

static PyObject *py_strings(PyObject *Py_UNUSED(module), PyObject *capsule) {
    Dictionary *known = PyCapsule_GetPointer(capsule, NULL);
    PyObject *bytes = PyBytes_FromStringAndSize(NULL, (known->count + 1) * sizeof(int32_t));
    if (!bytes) return NULL;
    int32_t *offsets = (int32_t *)PyBytes_AsString(bytes);
    for (int64_t code = 0; code < known->count; code++) offsets[code] = known->entries[code].start;
    offsets[known->count] = known->text_size;
    return Py_BuildValue("nNy#", (Py_ssize_t)known->count, bytes, known->text ? known->text : "",
                         (Py_ssize_t)known->text_size);
}

static PyMethodDef functions[] = {
    {"new", py_new, METH_O, NULL},
    {"add", py_add, METH_VARARGS, NULL},
    {"strings", py_strings, METH_O, NULL},
    {0},
};
static PyModuleDef module = {.m_base = PyModuleDef_HEAD_INIT, .m_name = "_coding", .m_methods = functions};

PyMODINIT_FUNC PyInit__coding(void) { return PyModuleDef_Init(&module); }
