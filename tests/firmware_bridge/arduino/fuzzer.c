/* Feeds the firmware's logic seeded noise, damaged frames, and nonsense under a correct CRC.
 * Prints how many inputs it tried, how many were answered, and after how many the car drove. */
#undef NDEBUG
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>

#include "bridge.h"

#define LONGEST_INPUT 64

static uint32_t below(uint32_t bound) {
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)(state >> 33) % bound;
}

static void put16(uint8_t *at, uint32_t value) {
    at[0] = (uint8_t)value;
    at[1] = (uint8_t)(value >> 8);
}

static uint8_t make_payload(const Bridge *bridge, uint8_t *payload) {
    static const uint16_t hello[] = {1000, 2000, 1000, 1500, 1550, 2000, 1500, 1425, 20, 30};
    payload[0] = below(10) ? bridge->settings.version : (uint8_t)(1 + below(3));
    bool old = payload[0] == 1;
    put16(payload + 2, bridge->sequence + below(4));
    if (below(20) == 0) {
        payload[1] = 1;
        for (int i = 0; i < 10; i++) {
            put16(payload + 4 + 2 * i, hello[i]);
        }
        return old ? 18 : payload[0] == 2 ? 20 : 24;
    }
    uint32_t ticket_ms = bridge->now_ms - below(300);
    payload[1] = 2;
    payload[4] = (uint8_t)below(5);
    put16(payload + 5, below(3000));
    put16(payload + 7, below(3000));
    put16(payload + 9, ticket_ms);
    put16(payload + 11, ticket_ms >> 16);
    put16(payload + 13, below(4) ? below(100) : 0);
    for (int i = 0; i < 2 * STOP_STEPS; i++) {
        payload[15 + i] = (uint8_t)below(256);
    }
    return old ? 13 : 35;
}

static size_t make_input(const Bridge *bridge, uint8_t *input) {
    uint8_t payload[LONGEST_INPUT - FRAME_OVERHEAD] = {0};
    uint32_t style = below(5);
    if (style == 0) {
        size_t count = below(LONGEST_INPUT);
        uint32_t bound = below(2) ? 256 : 8; /* Small bytes are likely COBS codes. */
        for (size_t i = 0; i < count; i++) {
            input[i] = (uint8_t)below(bound);
        }
        return count;
    }
    uint8_t length = make_payload(bridge, payload);
    if (style == 1) {
        payload[below(length)] = (uint8_t)below(256);
    } else if (style == 2) {
        length = (uint8_t)below(sizeof payload);
    }
    frame_write(payload, length, input);
    if (style == 3) {
        input[below(length + FRAME_OVERHEAD)] = (uint8_t)below(256);
    }
    return length + FRAME_OVERHEAD;
}

static bool is_safe(uint16_t pulse_us) {
    return pulse_us == NO_PULSE || (800 <= pulse_us && pulse_us <= 2200);
}

int main(int argc, char **argv) {
    static Bridge bridge;
    long inputs = 0, answered = 0, driving = 0;
    uint32_t now_ms = UINT32_MAX - 100000;
    assert(argc == 2);
    for (; inputs < atol(argv[1]); inputs++) {
        uint8_t input[LONGEST_INPUT], report[REPORT_FRAME_BYTES];
        bridge_tick(&bridge, now_ms += below(30), below(100) == 0);
        size_t count = make_input(&bridge, input);
        for (size_t i = 0; i < count; i++) {
            answered += bridge_receive(&bridge, input[i], report);
        }
        assert(is_safe(bridge.steering_us) && is_safe(bridge.throttle_us));
        bool lightest = bridge.throttle_us == bridge.settings.drive_us ||
                        bridge.throttle_us <= bridge.settings.neutral_us + 75;
        bool finishing_stretch = lightest && now_ms - bridge.esc.drive_began_ms < 50;
        bool backing = bridge.throttle_us < bridge.settings.neutral_us && !bridge.esc.braking;
        assert(!backing || (bridge.mode == MODE_REVERSE && bridge.settings.version == 3));
        if (backing || (bridge.throttle_us > bridge.settings.neutral_us && !finishing_stretch)) {
            assert(bridge.state == STATE_ARMED && !bridge.kill_switch);
            assert(now_ms - bridge.commanded_ms <= (bridge.plan.step_ms ? 40 : 89));
            driving++;
        }
    }
    printf("%ld %ld %ld\n", inputs, answered, driving);
    return 0;
}
