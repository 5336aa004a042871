/* Runs the loops over the rows of C-contiguous arrays. native.py gives every buffer its type and
 * size, and is the only caller. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "loops.h"

#define DOUBLES(buffer) ((buffer).len / (Py_ssize_t)sizeof(double))
#define ROW(type, buffer) ((type *)((char *)(buffer).buf + row * ((buffer).len / rows)))
#define ONCE(call) Py_BEGIN_ALLOW_THREADS call; Py_END_ALLOW_THREADS
#define EACH_ROW(call) ONCE(for (Py_ssize_t row = 0; row < rows; row++) call)

static PyObject *release(Py_buffer *buffers, int count) {
    for (int i = 0; i < count; i++) PyBuffer_Release(buffers + i);
    Py_RETURN_NONE;
}

static PyObject *call_iir(PyObject *self, PyObject *args) {
    Py_buffer b[4];
    Py_ssize_t rows;
    if (!PyArg_ParseTuple(args, "ny*w*y*w*", &rows, b, b + 1, b + 2, b + 3)) return NULL;
    Py_BEGIN_ALLOW_THREADS;
    if (rows)
        iir(b[0].buf, DOUBLES(b[0]) / 6, b[1].buf, b[2].buf, b[3].buf, rows, DOUBLES(b[3]) / rows);
    Py_END_ALLOW_THREADS;
    return release(b, 4);
}

static PyObject *call_fir(PyObject *self, PyObject *args) {
    Py_buffer b[3];
    Py_ssize_t rows, spacing;
    if (!PyArg_ParseTuple(args, "nny*y*w*", &rows, &spacing, b, b + 1, b + 2)) return NULL;
    EACH_ROW(fir(b[0].buf, DOUBLES(b[0]), spacing, ROW(double, b[1]), ROW(double, b[2]),
                 DOUBLES(b[2]) / rows));
    return release(b, 3);
}

static PyObject *call_resample(PyObject *self, PyObject *args) {
    Py_buffer b[5];
    Py_ssize_t rows, taps;
    if (!PyArg_ParseTuple(args, "nny*y*y*y*w*", &rows, &taps, b, b + 1, b + 2, b + 3, b + 4))
        return NULL;
    EACH_ROW(resample(b[0].buf, taps, b[1].buf, b[2].buf, ROW(double, b[3]), ROW(double, b[4]),
                      DOUBLES(b[4]) / rows));
    return release(b, 5);
}

static PyObject *call_running_median(PyObject *self, PyObject *args) {
    Py_buffer b[3];
    Py_ssize_t rows, minimum;
    if (!PyArg_ParseTuple(args, "nny*w*w*", &rows, &minimum, b, b + 1, b + 2)) return NULL;
    EACH_ROW(running_median(ROW(double, b[0]), ROW(double, b[1]), DOUBLES(b[1]) / rows, minimum,
                            ROW(double, b[2]), DOUBLES(b[2]) / rows));
    return release(b, 3);
}

static PyObject *call_enough_reach(PyObject *self, PyObject *args) {
    Py_buffer b[3];
    Py_ssize_t rows, window, needed;
    if (!PyArg_ParseTuple(args, "nnny*y*w*", &rows, &window, &needed, b, b + 1, b + 2))
        return NULL;
    EACH_ROW(enough_reach(ROW(double, b[0]), window, needed, ROW(double, b[1]),
                          DOUBLES(b[1]) / rows, b[2].len / DOUBLES(b[1]), ROW(uint8_t, b[2])));
    return release(b, 3);
}

static PyObject *call_lms(PyObject *self, PyObject *args) {
    Py_buffer b[4];
    Py_ssize_t rows;
    double step, max_gain;
    int normalised, failed = 0;
    if (!PyArg_ParseTuple(args, "nddpw*y*y*w*", &rows, &step, &max_gain, &normalised, b, b + 1,
                          b + 2, b + 3))
        return NULL;
    EACH_ROW(failed |= lms(ROW(float, b[0]), b[0].len / rows / sizeof(float), ROW(double, b[1]),
                           ROW(double, b[2]), step, max_gain, normalised, ROW(double, b[3]),
                           DOUBLES(b[3]) / rows));
    PyObject *none = release(b, 4);
    if (!failed) return none;
    Py_DECREF(none);
    return PyErr_NoMemory();
}

static PyObject *call_forest(PyObject *self, PyObject *args) {
    Py_buffer b[5];
    Py_ssize_t rows, trees;
    int depth;
    if (!PyArg_ParseTuple(args, "nniy*y*y*y*w*", &rows, &trees, &depth, b, b + 1, b + 2, b + 3,
                          b + 4))
        return NULL;
    EACH_ROW(forest(b[0].buf, b[1].buf, b[2].buf, trees, depth, ROW(float, b[3]),
                    ROW(double, b[4])));
    return release(b, 5);
}

static PyObject *call_slope_sums(PyObject *self, PyObject *args) {
    Py_buffer b[4];
    Py_ssize_t rows, size;
    if (!PyArg_ParseTuple(args, "nny*y*w*w*", &rows, &size, b, b + 1, b + 2, b + 3)) return NULL;
    EACH_ROW(slope_sums(*ROW(double, b[0]), ROW(double, b[1]), size, ROW(double, b[2]),
                        ROW(double, b[3]), DOUBLES(b[2]) / rows));
    return release(b, 4);
}

static PyObject *call_extremes(PyObject *self, PyObject *args) {
    Py_buffer b[2];
    Py_ssize_t size;
    if (!PyArg_ParseTuple(args, "ny*w*", &size, b, b + 1)) return NULL;
    ONCE(extremes(b[0].buf, size, b[1].buf, DOUBLES(b[0]) / size));
    return release(b, 2);
}

static PyObject *call_moments(PyObject *self, PyObject *args) {
    Py_buffer b[3];
    Py_ssize_t length;
    if (!PyArg_ParseTuple(args, "ny*y*w*", &length, b, b + 1, b + 2)) return NULL;
    ONCE(moments(b[0].buf, b[1].buf, length, b[2].buf, DOUBLES(b[1])));
    return release(b, 3);
}

static PyObject *call_repetition(PyObject *self, PyObject *args) {
    Py_buffer b[3];
    Py_ssize_t length, longest_lag;
    if (!PyArg_ParseTuple(args, "nny*y*w*", &length, &longest_lag, b, b + 1, b + 2)) return NULL;
    ONCE(repetition(b[0].buf, b[1].buf, length, longest_lag, b[2].buf, DOUBLES(b[1])));
    return release(b, 3);
}

static PyObject *call_powers(PyObject *self, PyObject *args) {
    Py_buffer b[4];
    Py_ssize_t half, count;
    if (!PyArg_ParseTuple(args, "nny*y*y*w*", &half, &count, b, b + 1, b + 2, b + 3)) return NULL;
    ONCE(powers(b[0].buf, b[1].buf, b[2].buf, half, count, b[3].buf, DOUBLES(b[1])));
    return release(b, 4);
}

static PyObject *call_replace_sorted(PyObject *self, PyObject *args) {
    Py_buffer b[3];
    Py_ssize_t rows;
    if (!PyArg_ParseTuple(args, "nw*y*y*", &rows, b, b + 1, b + 2)) return NULL;
    EACH_ROW(replace_sorted(ROW(float, b[0]), b[0].len / rows / sizeof(float), *ROW(float, b[1]),
                            *ROW(float, b[2])));
    return release(b, 3);
}

static PyMethodDef methods[] = {
    {"iir", call_iir, METH_VARARGS, NULL},
    {"fir", call_fir, METH_VARARGS, NULL},
    {"resample", call_resample, METH_VARARGS, NULL},
    {"running_median", call_running_median, METH_VARARGS, NULL},
    {"enough_reach", call_enough_reach, METH_VARARGS, NULL},
    {"lms", call_lms, METH_VARARGS, NULL},
    {"forest", call_forest, METH_VARARGS, NULL},
    {"slope_sums", call_slope_sums, METH_VARARGS, NULL},
    {"extremes", call_extremes, METH_VARARGS, NULL},
    {"moments", call_moments, METH_VARARGS, NULL},
    {"powers", call_powers, METH_VARARGS, NULL},
    {"repetition", call_repetition, METH_VARARGS, NULL},
    {"replace_sorted", call_replace_sorted, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_native", NULL, 0, methods};

PyMODINIT_FUNC PyInit__native(void) { return PyModuleDef_Init(&module); }
