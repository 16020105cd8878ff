// The table's arithmetic as a behavioural model, checked against the test frame:
//     iverilog -o test @{name}_test.v && vvp test
// Every sum fits a 32-bit integer. Taps and the pixels of a block are numbered row by row.
module @{name}_test;
`include "@name.vh"
  localparam integer TAPS = PATCH * PATCH, BORDER = (PATCH - BLOCK) / 2;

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

  task check_block;
    integer pixel, o, tap, row, sum, wanted;
    for (pixel = 0; pixel < BLOCK * BLOCK; pixel = pixel + 1)
      for (o = 0; o < OUTPUTS; o = o + 1) begin
        row = (index[(view * CONTEXTS + region) * CLASSES + choice] * BLOCK * BLOCK + pixel) * OUTPUTS + o;
        sum = 0;
        for (tap = 0; tap < TAPS; tap = tap + 1) sum = sum + weights[row * TAPS + tap] * z[tap];
        sum = (sum * gains[region * OUTPUTS + o] + biases[region * OUTPUTS + o]) >>> SHIFT;
        sum = sum < 0 ? 0 : sum > 65535 ? 65535 : sum;
        wanted = test_image[((y + pixel / BLOCK) * TEST_WIDTH + x + pixel % BLOCK) * OUTPUTS + o];
        if ((sum == wanted) !== 1'b1) errors = errors + 1;
      end
  endtask

  initial begin
    #1 errors = 0;  // after the memories have loaded
    for (y = 0; y < TEST_HEIGHT; y = y + BLOCK)
      for (x = 0; x < TEST_WIDTH; x = x + BLOCK) begin
        view = views[y % PERIOD_Y / BLOCK * (PERIOD_X / BLOCK) + x % PERIOD_X / BLOCK];
        read_patch;
        find_context;
        find_class;
        check_block;
      end
    $display("%0d of %0d samples differ", errors, TEST_HEIGHT * TEST_WIDTH * OUTPUTS);
  end
endmodule
