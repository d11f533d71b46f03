# Keys of blocks, and an open-addressing table from keys to numbers.

from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memset

# A window then reaches two blocks on each axis. On a periodic axis they may be wider.
cdef enum:
    WINDOWS_PER_BLOCK = 2


cdef struct Slot:
    uint64_t key
    int64_t number  # negative in an empty slot


cdef struct Table:
    Slot* slots
    uint64_t mask
    int shift


cdef inline uint64_t extend_key(uint64_t key, int64_t cell) noexcept nogil:
    """The key of a block, built from its cell number on one axis after another."""
    return (key + <uint64_t>cell) * 0x9E3779B97F4A7C15ULL


cdef inline uint64_t scramble(uint64_t key) noexcept nogil:
    return (key ^ (key >> 32)) * 0xD6E8FEB86659FD93ULL


cdef inline Slot* first_slot(const Table* table, uint64_t key) noexcept nogil:
    return table.slots + (scramble(key) >> table.shift)


cdef inline Slot* next_slot(const Table* table, const Slot* slot) noexcept nogil:
    return table.slots + ((slot - table.slots + 1) & table.mask)


cdef inline void insert(Table* table, uint64_t key, int64_t number) noexcept nogil:
    cdef Slot* slot = first_slot(table, key)
    while slot.number >= 0:
        slot = next_slot(table, slot)
    slot.key, slot.number = key, number


cdef inline bint make_room(Table* table, int64_t entries) noexcept nogil:
    """Keep the table at most half full with this many. False if memory runs out."""
    # A small table is kept emptier still, since each collision costs a branch.
    cdef int64_t room = max(2 * entries, min(8 * entries, 2047))
    if table.slots != NULL and <uint64_t>room <= table.mask:
        return True
    cdef int bits = 7
    while (<int64_t>1 << bits) <= room:
        bits += 1
    cdef Table grown = Table(
        <Slot*>malloc(sizeof(Slot) << bits), (<uint64_t>1 << bits) - 1, 64 - bits
    )
    if grown.slots == NULL:
        return False
    memset(grown.slots, 0xFF, sizeof(Slot) << bits)
    cdef uint64_t i
    if table.slots != NULL:
        for i in range(table.mask + 1):
            if table.slots[i].number >= 0:
                insert(&grown, table.slots[i].key, table.slots[i].number)
    free(table.slots)
    table[0] = grown
    return True
