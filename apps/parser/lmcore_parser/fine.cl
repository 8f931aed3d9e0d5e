// The fine pass for OpenCL and CUDA, on the arrays of fine_kernels.py. It follows coarse.cl.
// A work-item has one entry of a labelled queue and holds its tile's scores in registers; its
// neighbours come from the same queue, so they walk the same cluster of rules.

#define JOINED 4  // pivots that share one walk through a block's rows

typedef struct {
    GLOBAL const i32 *grammar, *plan;
    GLOBAL const f32 *weights;
    GLOBAL const u64 *links;
    GLOBAL f32 *values;
    GLOBAL i32 *scales;
    i32 mode, tiles, slots;
} Chart;

typedef struct {
    f32 scores[LANES];
    i32 scale;
} Total;

DEVICE f32 power_of_two(i32 power) { return as_float((u32)min(max(power + 127, 0), 255) << 23); }

DEVICE i32 lowest_bit(u64 bits) {
    u64 below = ~bits & (bits - 1);
    return popcount((u32)below) + popcount((u32)(below >> 32));
}

DEVICE u64 bits_between(i32 low, i32 high) {
    low = max(low, 0), high = min(high, 64);
    return low < high ? ~(u64)0 >> (64 - high + low) << low : 0;
}

// Or -1 if the tile was pruned from the span.
DEVICE i32 slot_of(const Chart *c, i32 span, i32 tile) {
    i32 word = span * PART(c->plan, COUNTS)[KEEP_WORDS] + tile / 32;
    u32 kept = PART(c->plan, KEEP)[word], bit = 1u << tile % 32;
    return kept & bit ? PART(c->plan, RANKS)[word] + (i32)popcount(kept & (bit - 1)) : -1;
}

DEVICE GLOBAL f32 *scores_of(const Chart *c, i32 vector) { return c->values + (i64)vector * LANES; }

DEVICE void rescale(Total *total, i32 scale) {
    f32 factor = power_of_two(total->scale - scale);
    EACH(lane, LANES) total->scores[lane] *= factor;
    total->scale = scale;
}

DEVICE void apply_row(const Chart *c, i32 row, f32 pair, Total *total) {
    GLOBAL const f32 *weights = c->weights + (i64)row * LANES;
    if (c->mode == VITERBI) {
        EACH(lane, LANES) total->scores[lane] = larger(total->scores[lane], pair + weights[lane]);
    } else {
        EACH(lane, LANES) total->scores[lane] += pair * weights[lane];
    }
}

// Up to JOINED pivots of one block. Spare places repeat the last, with a factor of 0.
DEVICE void apply_block(const Chart *c, i32 block, const i32 *xs, const i32 *ys, i32 count,
                        Total *total) {
    f32 factors[JOINED];
    i32 powers[JOINED], needed = total->scale;
    EACH(n, JOINED) powers[n] = c->mode == VITERBI ? 0 : c->scales[xs[n]] + c->scales[ys[n]];
    EACH(n, JOINED) needed = max(needed, powers[n]);
    if (c->mode == ADAPTIVE) rescale(total, needed);
    EACH(n, JOINED) factors[n] = n < count ? power_of_two(powers[n] - total->scale) : 0.0f;

    GLOBAL const i32 *blocks = PART(c->grammar, BLOCKS);
    for (i32 row = blocks[2 * block + 1]; row < blocks[2 * block + 3]; row++) {
        u32 pick = PART(c->grammar, PICKS)[row];
        f32 pair = c->mode == VITERBI ? NOTHING : 0.0f;
        EACH(n, JOINED) {
            f32 x = scores_of(c, xs[n])[pick % LANES], y = scores_of(c, ys[n])[pick / LANES];
            pair = c->mode == VITERBI ? larger(pair, x + y) : pair + x * factors[n] * y;
        }
        apply_row(c, row, pair, total);
    }
}

DEVICE void binary_step(const Chart *c, GLOBAL const i32 *sentence, i32 step, i32 i, i32 j,
                        i32 tile, Total *total) {
    GLOBAL const i32 *groups = PART(c->grammar, GROUPS);
    GLOBAL const i32 *cluster = PART(c->grammar, CLUSTERS) + step * c->tiles + tile;
    i32 x_layer = (step == LEFT ? 3 : 1) * c->slots, y_layer = (step == RIGHT ? 3 : 1) * c->slots;
    i32 positions = sentence[LENGTH] + 1, first_span = sentence[FIRST_SPAN];
    i32 low = step == PARENT ? i + 1 : step == LEFT ? j + 1 : 0;
    i32 high = step == PARENT ? j : step == LEFT ? positions : i;
    for (i32 window = low / 64; 64 * window < high; window++) {
        u64 allowed = bits_between(low - 64 * window, high - 64 * window);
        GLOBAL const u64 *links = c->links + (sentence[FIRST_LINK] + window * positions) * c->tiles;
        for (i32 group = cluster[0]; group < cluster[1]; group++) {
            i32 x_tile = groups[2 * group];
            u64 reached = links[i * c->tiles + x_tile] & allowed;
            if (!reached) continue;
            for (i32 block = groups[2 * group + 1]; block < groups[2 * group + 3]; block++) {
                i32 y_tile = PART(c->grammar, BLOCKS)[2 * block];
                for (u64 bits = reached & links[j * c->tiles + y_tile]; bits;) {
                    i32 xs[JOINED], ys[JOINED], count = 0, p = 0;
                    EACH(n, JOINED) {
                        if (bits) p = 64 * window + lowest_bit(bits), bits &= bits - 1, count++;
                        xs[n] = x_layer + slot_of(c, first_span + span_number(i, p), x_tile);
                        ys[n] = y_layer + slot_of(c, first_span + span_number(p, j), y_tile);
                    }
                    apply_block(c, block, xs, ys, count, total);
                }
            }
        }
    }
}

DEVICE void unary_step(const Chart *c, i32 side, i32 span, i32 tile, Total *total) {
    GLOBAL const i32 *cluster = PART(c->grammar, CLUSTERS) + (UNARY + side) * c->tiles + tile;
    for (i32 group = cluster[0]; group < cluster[1]; group++) {
        GLOBAL const i32 *record = PART(c->grammar, GROUPS) + 2 * group;
        i32 slot = slot_of(c, span, record[0]), source = 2 * side * c->slots + slot;
        if (slot < 0) continue;
        if (c->mode == ADAPTIVE) rescale(total, max(total->scale, c->scales[source]));
        f32 factor = c->mode == VITERBI ? 1.0f : power_of_two(c->scales[source] - total->scale);
        GLOBAL const i32 *block = PART(c->grammar, BLOCKS) + 2 * record[1];
        for (i32 row = block[1]; row < block[3]; row++)
            apply_row(c, row, scores_of(c, source)[PART(c->grammar, PICKS)[row]] * factor, total);
    }
}

// The total's scores came with a power of two of their own.
DEVICE void given(const Chart *c, i32 power, Total *total) {
    i32 preset = total->scale;
    total->scale = power;
    if (c->mode == PRESET) rescale(total, preset);
}

DEVICE void read_lexicon(const Chart *c, i32 word, i32 tile, Total *total) {
    GLOBAL const i32 *range = PART(c->grammar, ENTRY_STARTS) + word;
    for (i32 entry = range[0]; entry < range[1]; entry++) {
        if (PART(c->grammar, ENTRIES)[2 * entry] != tile) continue;
        i64 row = PART(c->grammar, COUNTS)[ROWS] + entry;
        EACH(lane, LANES) total->scores[lane] = c->weights[row * LANES + lane];
        given(c, PART(c->grammar, ENTRIES)[2 * entry + 1], total);
    }
}

DEVICE void settle(const Chart *c, i32 vector, Total *total) {
    if (c->mode == ADAPTIVE) {
        f32 largest = 0.0f;
        EACH(lane, LANES) largest = larger(largest, total->scores[lane]);
        i32 power = (as_int(largest) >> 23) - 127;
        rescale(total, total->scale + power);
        c->scales[vector] = power > -127 ? total->scale : NO_SCALE;
    }
    EACH(lane, LANES) scores_of(c, vector)[lane] = total->scores[lane];
}

// One layer of the queues of one width, which are the items from `first` up to `end`.
KERNEL fine_layer(GLOBAL const i32 *grammar, GLOBAL const f32 *weights, GLOBAL const i32 *plan,
                  GLOBAL const u64 *links, GLOBAL f32 *values, GLOBAL i32 *scales, i32 mode,
                  i32 layer, i32 first, i32 end) {
    if (first + (i32)global_id() >= end) return;
    Chart c = {grammar, plan, weights, links, values, scales, mode,
               PART(grammar, COUNTS)[TILES], PART(plan, COUNTS)[SLOTS]};
    GLOBAL const i32 *item = PART(plan, ITEMS) + RECORD * (first + global_id());
    GLOBAL const i32 *sentence = PART(plan, SENTENCES) + RECORD * item[0];
    i32 i = item[1], j = item[2], tile = item[3], side = layer / 2;
    i32 span = sentence[FIRST_SPAN] + span_number(i, j);
    i32 vector = layer * c.slots + slot_of(&c, span, tile);

    Total total;
    EACH(lane, LANES) total.scores[lane] = mode == VITERBI ? NOTHING : 0.0f;
    total.scale = mode == PRESET ? scales[vector] : NO_SCALE;
    if (layer % 2) {
        unary_step(&c, side, span, tile, &total);
    } else if (side == INSIDE && j - i == 1) {
        read_lexicon(&c, PART(plan, WORDS)[sentence[FIRST_WORD] + i], tile, &total);
    } else if (side == OUTSIDE && j - i == sentence[LENGTH]) {
        if (tile == PART(grammar, COUNTS)[ROOT_TILE]) total.scores[0] = 1.0f, given(&c, 0, &total);
    } else {
        for (i32 step = side; step <= 2 * side; step++)
            binary_step(&c, sentence, step, i, j, tile, &total);
    }
    settle(&c, vector, &total);
}
