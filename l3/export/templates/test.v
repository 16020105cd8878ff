// The table's arithmetic as a behavioural model, checked against the test frame:
//     iverilog -o test @{name}_test.v && vvp test
// Every sum fits a 32-bit integer. Taps and the pixels of a block are numbered row by row.
// The surround's taps follow the patch's: each channel after stride 2, then each after stride 8.
module @{name}_test;
`include "@name.vh"
  localparam integer OWN = PATCH * PATCH, TAPS = OWN + 2 * SURROUND, BORDER = (PATCH - BLOCK) / 2;
  localparam integer ROWS = TEST_HEIGHT / CELL_Y, COLUMNS = TEST_WIDTH / CELL_X;
  localparam integer MEANS = ROWS * COLUMNS * SURROUND;

  integer z [0:TAPS - 1];
  integer h [0:FEATURES];
  integer means [0:MEANS], earlier [0:MEANS], narrow [0:MEANS];  // [row, column, channel]
  integer x, y, view, region, choice, errors;

  // A place beyond the frame copies the nearest one inside that lies whole tiles away.
  function integer padded(input integer place, input integer size, input integer tile);
    padded = place < 0 ? (place % tile + tile) % tile
           : place < size ? place : size - tile + (place - size) % tile;
  endfunction

  function integer site(input integer row, input integer column);
    site = row % TILE_HEIGHT * TILE_WIDTH + column % TILE_WIDTH;
  endfunction

  function integer z_at(input integer row, input integer column);
    integer code, ceiling;
    begin
      code = test_codes[row * TEST_WIDTH + column];
      ceiling = ceilings[site(row, column)];
      z_at = ((code < -MARGIN ? -MARGIN : code > ceiling ? ceiling : code) - PIVOT) <<< FRACTION_BITS;
    end
  endfunction

  // The test frame holds whole cells; another would be padded to them. The offset makes `/` round down.
  task find_means;
    integer i, top, left, row, column, sum, count;
    for (i = 0; i < MEANS; i = i + 1) begin
      top = i / SURROUND / COLUMNS * CELL_Y;
      left = i / SURROUND % COLUMNS * CELL_X;
      sum = 0;
      count = 0;
      for (row = top; row < top + CELL_Y; row = row + 1)
        for (column = left; column < left + CELL_X; column = column + 1)
          if (channels[site(row, column)] == i % SURROUND) begin
            sum = sum + z_at(row, column) + 32768;
            count = count + 1;
          end
      means[i] = (sum + count / 2) / count - 32768;
    end
  endtask

  // One pass, between each cell and the one `down` rows or `across` columns on.
  task exchange(input integer down, input integer across);
    integer row, column, a, b, c, step, gaps, own, other, level;
    begin
      for (a = 0; a < MEANS; a = a + 1) earlier[a] = means[a];
      for (row = 0; row + down < ROWS; row = row + 1)
        for (column = 0; column + across < COLUMNS; column = column + 1) begin
          a = (row * COLUMNS + column) * SURROUND;
          b = a + (down * COLUMNS + across) * SURROUND;
          gaps = 0;
          own = 0;
          other = 0;
          for (c = 0; c < SURROUND; c = c + 1) begin
            step = earlier[b + c] - earlier[a + c];
            gaps = gaps + (step < 0 ? -step : step);
            own = own + earlier[a + c] - BLACK_Z;
            other = other + earlier[b + c] - BLACK_Z;
          end
          level = own < other ? own : other;
          if (gaps <= TOLERANCE / (down + across) + (level < 0 ? 0 : level / 4))
            for (c = 0; c < SURROUND; c = c + 1) begin
              step = (earlier[b + c] - earlier[a + c] + 2) >>> 2;
              means[a + c] = means[a + c] + step;
              means[b + c] = means[b + c] - step;
            end
        end
    end
  endtask

  task find_surround;
    integer stride, i;
    begin
      find_means;
      for (stride = 1; stride <= 8; stride = 2 * stride) begin
        exchange(0, stride);
        exchange(stride, 0);
        if (stride == 2) for (i = 0; i < MEANS; i = i + 1) narrow[i] = means[i];
      end
    end
  endtask

  task read_patch;
    integer tap, c, first;
    begin
      for (tap = 0; tap < OWN; tap = tap + 1)
        z[tap] = z_at(padded(y - BORDER + tap / PATCH, TEST_HEIGHT, TILE_HEIGHT),
                      padded(x - BORDER + tap % PATCH, TEST_WIDTH, TILE_WIDTH));
      first = (y / CELL_Y * COLUMNS + x / CELL_X) * SURROUND;
      for (c = 0; c < SURROUND; c = c + 1) begin
        z[OWN + c] = narrow[first + c];
        z[OWN + SURROUND + c] = means[first + c];
      end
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
    if (SURROUND) find_surround;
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
