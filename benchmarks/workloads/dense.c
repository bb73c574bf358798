/* The three filters with dense loops, as most firmware has them. N, the size of the error, chooses
 * one. The vectors are laid out as in equations.py. */
#include <math.h>

#define DT 0.01f
#define M (N == 2 ? 1 : 3) /* measurements */
#define X (N == 6 ? 7 : N) /* states */
#define EACH(i, count) for (int i = 0; i < (count); i++)

/* c = a b, or a b' if `transposed`. */
static void multiply(int rows, int inner, int columns, const void *a, const void *b, int transposed,
                     void *c)
{
    const float *left = a, *right = b;
    EACH(i, rows)
    {
        EACH(j, columns)
        {
            float sum = 0;
            EACH(k, inner)
            {
                sum += left[i * inner + k] * right[transposed ? j * inner + k : k * columns + j];
            }
            ((float *)c)[i * columns + j] = sum;
        }
    }
}

/* In place, by Gauss and Jordan. A positive matrix needs no pivoting. */
static void invert(float s[M][M])
{
    EACH(k, M)
    {
        const float scale = 1 / s[k][k];
        s[k][k] = 1;
        EACH(j, M)
        {
            s[k][j] *= scale;
        }
        EACH(i, M)
        {
            if (i != k) {
                const float factor = s[i][k];
                s[i][k] = 0;
                EACH(j, M)
                {
                    s[i][j] -= factor * s[k][j];
                }
            }
        }
    }
}

#if N == 2
static void model(float *x, const float *u, float f[N][N], float h[M][N], float *residual)
{
    x[0] += DT * (u[0] - x[1]);
    f[0][1] = -DT;
    h[0][0] = 1;
    residual[0] = u[1] - x[0];
}
#else
/* Writes the matrix of the cross product with scale * v, whose rows are `stride` apart. */
static void skew(const float *v, float scale, float *corner, int stride)
{
    EACH(i, 3)
    {
        const int j = (i + 1) % 3, k = (i + 2) % 3;
        corner[k * stride + j] = scale * v[i];
        corner[j * stride + k] = -corner[k * stride + j];
    }
}
#endif

#if N == 6
/* q = q (w, v) */
static void turn(float *q, float w, const float *v)
{
    const float right[4][4] = {{w, -v[0], -v[1], -v[2]},
                               {v[0], w, v[2], -v[1]},
                               {v[1], -v[2], w, v[0]},
                               {v[2], v[1], -v[0], w}};
    const float old[4] = {q[0], q[1], q[2], q[3]};
    multiply(4, 4, 1, right, old, 0, q);
}

static void model(float *x, const float *u, float f[N][N], float h[M][N], float *residual)
{
    float v[3], axis[3][3] = {{0}}, once[3], twice[3], body[3];
    EACH(i, 3)
    {
        v[i] = (u[i] - x[4 + i]) * DT;
        f[i][3 + i] = -DT;
    }
    skew(v, -1, f[0], N);
    const float angle = sqrtf(v[0] * v[0] + v[1] * v[1] + v[2] * v[2]);
    const float ratio = sinf(angle / 2) / angle;
    EACH(i, 3)
    {
        v[i] *= ratio;
    }
    turn(x, cosf(angle / 2), v);
    skew(x + 1, -1, axis[0], 3);
    multiply(3, 3, 1, axis, u + 6, 0, once);
    multiply(3, 3, 1, axis, once, 0, twice);
    EACH(i, 3)
    {
        body[i] = u[6 + i] + 2 * (x[0] * once[i] + twice[i]);
        residual[i] = u[3 + i] - body[i];
    }
    skew(body, 1, h[0], N);
}

static void inject(float *x, const float *dx)
{
    const float half[3] = {dx[0] / 2, dx[1] / 2, dx[2] / 2};
    turn(x, 1, half);
    const float scale = 1 / sqrtf(x[0] * x[0] + x[1] * x[1] + x[2] * x[2] + x[3] * x[3]);
    EACH(i, X)
    {
        x[i] = i < 4 ? x[i] * scale : x[i] + dx[i - 1];
    }
}
#else
static void inject(float *x, const float *dx)
{
    EACH(i, X)
    {
        x[i] += dx[i];
    }
}
#endif

#if N == 15
static void model(float *x, const float *u, float f[N][N], float h[M][N], float *residual)
{
    float force[3][3] = {{0}}, tilt[3][3];
    skew(u + 9, -DT, force[0], 3);
    multiply(3, 3, 3, u, force, 0, tilt);
    skew(u + 12, -DT, &f[6][6], N);
    EACH(i, 3)
    {
        EACH(j, 3)
        {
            f[3 + i][6 + j] = tilt[i][j];
            f[3 + i][9 + j] = -DT * u[3 * i + j];
        }
        f[i][3 + i] = DT;
        f[6 + i][12 + i] = -DT;
        h[i][i] = 1;
        residual[i] = u[15 + i];
    }
}
#endif

void step(const float *in, float *out)
{
    float f[N][N] = {{0}}, h[M][N] = {{0}}, p[N][N], work[N][N];
    float ph[N][M], s[M][M], gain[N][M], residual[M], dx[N];
    EACH(i, X)
    {
        out[i] = *in++;
    }
    EACH(i, N)
    {
        f[i][i] = 1;
        for (int j = i; j < N; j++) {
            p[i][j] = p[j][i] = *in++;
        }
    }
    const float *q = in, r = in[N];
    model(out, in + N + 1, f, h, residual);

    multiply(N, N, N, f, p, 0, work);
    multiply(N, N, N, work, f, 1, p);
    EACH(i, N)
    {
        p[i][i] += q[i];
    }
    multiply(N, N, M, p, h, 1, ph);
    multiply(M, N, M, h, ph, 0, s);
    EACH(i, M)
    {
        s[i][i] += r;
    }
    invert(s);
    multiply(N, M, M, ph, s, 0, gain);
    multiply(N, M, 1, gain, residual, 0, dx);
    inject(out, dx);

    multiply(N, M, N, gain, h, 0, f);
    EACH(i, N)
    {
        EACH(j, N)
        {
            f[i][j] = (i == j) - f[i][j];
        }
    }
    multiply(N, N, N, f, p, 0, work);
    out += X;
    EACH(i, N)
    {
        for (int j = i; j < N; j++) {
            *out++ = work[i][j];
        }
    }
}
