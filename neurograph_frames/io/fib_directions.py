"""The 642 directions that a DSI Studio file's indices refer to, if it lists none itself."""

from functools import cache

import numpy as np
from scipy.spatial import ConvexHull

_IN_ORDER = 40
_NUMBERING = """
    42 43 44 45 40 41 46 47 48 49 50 51 52 53 54 55 56 57 58 59 60 61 62 69 70 63 64 65 66 67 68 71
    72 73 74 75 76 77 78 79 80 81 82 83 84 85 86 87 88 90 89 91 92 93 94 95 97 99 100 96 98 101 102
    104 105 103 106 107 108 109 110 111 112 113 114 115 116 117 119 120 121 122 123 124 125 118 126
    127 128 129 130 131 132 133 134 135 137 139 136 138 140 141 142 143 145 144 146 147 148 149 150
    151 152 154 153 155 163 156 157 158 159 160 161 162 164 165 166 169 173 174 167 168 170 172 175
    171 176 177 178 179 180 181 182 183 184 185 186 187 189 190 188 191 192 193 194 195 196 197 199
    200 198 202 203 208 210 201 204 205 206 207 209 212 213 216 217 220 214 218 211 215 219 221 223
    224 222 225 231 227 228 232 235 226 229 230 233 234 245 236 237 238 240 241 242 239 243 244 246
    250 247 248 249 252 253 260 251 255 256 257 258 259 254 262 266 270 263 267 261 264 265 268 269
    276 277 280 272 273 271 275 274 278 279 283 281 282 287 288 290 284 285 286 289 293 297 292 296
    300 294 298 299 291 295 308 325 309 324 340 323 306 326 327 310 311 338 307 322 339 321 304 305
    312 313
"""
"""The format counts from the top down, but rounding once decided within each ring. These are its
further directions' places in the exact order by falling z, y and x."""


@cache
def standard_directions() -> np.ndarray:
    """An icosahedron whose edges are halved three times: one half, and then its opposite."""
    turns = 0.4 * np.pi * np.arange(5)
    ring = np.column_stack([2 * np.cos(turns), 2 * np.sin(turns), np.ones(5)]) / np.sqrt(5)
    points = np.vstack([[0, 0, 1], [0, 0, -1], ring, -ring])
    for _ in range(3):
        sides = ConvexHull(points).simplices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
        middles = points[np.unique(np.sort(sides), axis=0)].sum(axis=1)
        points = np.vstack([points, middles / np.linalg.norm(middles, axis=1, keepdims=True)])
    falling = points[np.lexsort(-points.round(6).T)]
    half = falling[[*range(_IN_ORDER), *map(int, _NUMBERING.split())]]
    return np.vstack([half, -half])
