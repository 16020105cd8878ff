// The table's arithmetic as a behavioural model, checked against the test frame:
//     iverilog -o test @{name}_test.v && vvp test
// Every sum fits a 32-bit integer. Taps and the pixels of a block are numbered row by row.
module @{name}_test;
`include "@name.vh"
  localparam integer TAPS = PATCH * PATCH, BORDER = (PATCH - BLOCK) / 2;

  localparam integer ROWS = TEST_HEIGHT / BLOCK, COLUMNS = TEST_WIDTH / BLOCK, SAMPLES = TEST_HEIGHT * TEST_WIDTH * OUTPUTS;

  integer results [0:SAMPLES - 1];
  integer z [0:TAPS - 1];
  integer h [0:FEATURES];
  integer x, y, view, region, choice, errors;

  // A place beyond the frame copies the nearest one inside that lies whole tiles away.
  function integer padded(input integer place, input integer size, input integer tile);
    padded = place < 0 ? (place % tile + tile) % tile
           : place < size ? place : size - tile + (place - size) % tile;
  endfunction

  task read_patch;
    integer tap, row, column, code, ceiling;
    for (tap = 0; tap < TAPS; tap = tap + 1) begin
      row = padded(y - BORDER + tap / PATCH, TEST_HEIGHT, TILE_HEIGHT);
      column = padded(x - BORDER + tap % PATCH, TEST_WIDTH, TILE_WIDTH);
      code = test_codes[row * TEST_WIDTH + column];
      ceiling = ceilings[row % TILE_HEIGHT * TILE_WIDTH + column % TILE_WIDTH];
      z[tap] = (code < -MARGIN ? -MARGIN : code > ceiling ? ceiling : code) - PIVOT;
    end
  endtask

  // `region` is the context, a word that SystemVerilog keeps for itself.
  task find_context;
    integer i, level, saturation;
    begin
      level = 0;
      saturation = 0;
      for (i = 0; i < TAPS; i = i + 1) begin
        level = level + level_weights[view * TAPS + i] * z[i];
        if (z[i] >= SATURATED && tap_cases[view * TAPS + i] > saturation)
          saturation = tap_cases[view * TAPS + i];
      end
      region = saturation * BANDS;
      for (i = 0; i < BANDS - 1; i = i + 1) if (level >= band_edges[i]) region = region + 1;
    end
  endtask

  task find_class;
    integer f, k, tap, sum, best;
    begin
      for (f = 0; f < FEATURES; f = f + 1) begin
        sum = feature_bias[view * FEATURES + f];
        for (tap = 0; tap < TAPS; tap = tap + 1)
          sum = sum + features[(view * FEATURES + f) * TAPS + tap] * z[tap];
        if (sum < 0) sum = f < TWO_SIDED ? -sum : 0;
        sum = (sum + (1 << feature_shifts[region] >> 1)) >>> feature_shifts[region];
        h[f] = sum > 32767 ? 32767 : sum;
      end
      for (k = 0; k < CLASSES; k = k + 1) begin
        sum = noise_scores[view * CLASSES + k] * noise[region];
        sum = sum >>> NOISE_SHIFT;
        for (f = 0; f < FEATURES; f = f + 1) sum = sum + scores[(view * CLASSES + k) * FEATURES + f] * h[f];
        if (k == 0 || sum > best) begin
          best = sum;
          choice = k;
        end
      end
    end
  endtask

  // Where a pixel of the block at (y, x) has its first output.
  function integer place(input integer pixel);
    place = ((y + pixel / BLOCK) * TEST_WIDTH + x + pixel % BLOCK) * OUTPUTS;
  endfunction

  task filter_block;
    integer pixel, o, tap, row, sum;
    for (pixel = 0; pixel < BLOCK * BLOCK; pixel = pixel + 1)
      for (o = 0; o < OUTPUTS; o = o + 1) begin
        row = (index[(view * CONTEXTS + region) * CLASSES + choice] * BLOCK * BLOCK + pixel) * OUTPUTS + o;
        sum = 0;
        for (tap = 0; tap < TAPS; tap = tap + 1) sum = sum + weights[row * TAPS + tap] * z[tap];
        results[place(pixel) + o] = (sum * gains[region * OUTPUTS + o] + biases[region * OUTPUTS + o]) >>> SHIFT;
      end
  endtask

  // Smoothing. Each block has a level and then its tints: [row, column, axis].
  integer first [0:ROWS * COLUMNS * OUTPUTS - 1], state [0:ROWS * COLUMNS * OUTPUTS - 1];
  integer earlier [0:ROWS * COLUMNS * OUTPUTS - 1], values [0:OUTPUTS - 1];

  function integer clip(input integer value, input integer low, input integer high);
    clip = value < low ? low : value > high ? high : value;
  endfunction

  function integer size(input integer value);
    size = value < 0 ? -value : value;
  endfunction

  function integer product(input signed [63:0] a, input signed [63:0] b);
    product = (a * b) >>> 16;
  endfunction

  function integer luminance_of(input integer level);
    luminance_of = (((2048 + level % 2048) << (level / 2048)) + 64) >> 7;
  endfunction

  task enter_block(input integer at);
    integer k, o, pixel, sum, luminance, octave;
    begin
      for (o = 0; o < OUTPUTS; o = o + 1) begin
        values[o] = 0;
        for (pixel = 0; pixel < 4; pixel = pixel + 1)
          values[o] = values[o] + clip(results[place(pixel % (BLOCK * BLOCK)) + o], -131071, 131071);
      end
      for (k = 0; k < OUTPUTS; k = k + 1) begin
        sum = axis_biases[k];
        for (o = 0; o < OUTPUTS; o = o + 1) sum = sum + product(values[o], axes[k * OUTPUTS + o]);
        if (k == 0) begin
          luminance = clip(sum, DARKEST, 1048575);
          octave = $clog2(luminance + 1) - 5;
          sum = (octave - 1) * 2048 + ((luminance << 7) >> octave);
        end else sum = clip(product(clip(sum, -4194304, 4194304), 268435456 / luminance), -16383, 16383);
        first[at + k] = sum;
        state[at + k] = sum;
      end
    end
  endtask

  // How much of 64 a difference holds back, between the blocks at a and b.
  function integer held(input integer difference, input integer role, input integer pass, input integer a,
                        input integer b);
    held = product(8 * clip(difference, 0, 8191), product(paces[role * PASSES + pass],
        clip(precisions[role * 256 + first[a] / 128], 0, precisions[role * 256 + first[b] / 128])));
  endfunction

  // One pass, between each block and the one `down` rows or `across` columns on.
  task exchange(input integer pass, input integer down, input integer across);
    integer row, column, a, b, k, step, gap, own, colour, flow;
    begin
      for (a = 0; a < ROWS * COLUMNS * OUTPUTS; a = a + 1) earlier[a] = state[a];
      for (row = 0; row + down < ROWS; row = row + 1)
        for (column = 0; column + across < COLUMNS; column = column + 1) begin
          a = (row * COLUMNS + column) * OUTPUTS;
          b = a + (down * COLUMNS + across) * OUTPUTS;
          step = size(earlier[b] - earlier[a]);
          gap = 0;
          for (k = 1; k < OUTPUTS; k = k + 1) gap = gap + size(earlier[b + k] - earlier[a + k]);
          own = 171 * clip(64 - held(step, 0, pass, a, b), 0, 64);
          colour = 171 * clip(64 - held(step, 1, pass, a, b) - held(gap, 2, pass, a, b), 0, 64);
          for (k = 0; k < OUTPUTS; k = k + 1) begin
            flow = ((earlier[b + k] - earlier[a + k]) * (k == 0 ? own : colour) + 16384) >>> 15;
            state[a + k] = state[a + k] + flow;
            state[b + k] = state[b + k] - flow;
          end
        end
    end
  endtask

  task leave_block(input integer at);
    integer k, o, pixel, sum, old_luminance, luminance;
    begin
      old_luminance = luminance_of(first[at]);
      luminance = luminance_of(state[at]);
      values[0] = luminance - old_luminance;
      for (k = 1; k < OUTPUTS; k = k + 1) begin
        sum = (state[at + k] * saturations[(k - 1) * 256 + state[at] / 128] + 16384) >>> 15;
        values[k] = product(16 * sum, luminance) - product(16 * first[at + k], old_luminance);
      end
      for (o = 0; o < OUTPUTS; o = o + 1) begin
        sum = 8;
        for (k = 0; k < OUTPUTS; k = k + 1) sum = sum + product(values[k], inverse[o * OUTPUTS + k]);
        for (pixel = 0; pixel < BLOCK * BLOCK; pixel = pixel + 1)
          results[place(pixel) + o] = results[place(pixel) + o] + (sum >>> 4);
      end
    end
  endtask

  initial begin : test
    integer i;
    #1 errors = 0;  // after the memories have loaded
    for (y = 0; y < TEST_HEIGHT; y = y + BLOCK)
      for (x = 0; x < TEST_WIDTH; x = x + BLOCK) begin
        view = views[y % PERIOD_Y / BLOCK * (PERIOD_X / BLOCK) + x % PERIOD_X / BLOCK];
        read_patch;
        find_context;
        find_class;
        filter_block;
        if (PASSES) enter_block((y / BLOCK * COLUMNS + x / BLOCK) * OUTPUTS);
      end
    for (i = 0; i < PASSES; i = i + 1) begin
      exchange(i, 0, 1 << i);
      exchange(i, 1 << i, 0);
    end
    for (y = 0; y < TEST_HEIGHT && PASSES; y = y + BLOCK)
      for (x = 0; x < TEST_WIDTH; x = x + BLOCK) leave_block((y / BLOCK * COLUMNS + x / BLOCK) * OUTPUTS);
    for (i = 0; i < SAMPLES; i = i + 1) if ((clip(results[i], 0, 65535) == test_image[i]) !== 1'b1) errors = errors + 1;
    $display("%0d of %0d samples differ", errors, SAMPLES);
  end
endmodule
