"""Find which blocks meet in each sweep of a Kronecker product. sweeps.h describes the tables.

The sweep along x gives blocks with a target's group along x, and a source's along y and z. That
along y gives blocks that keep a source's group only along z. Only those are listed that both
come from a source and lead to a target.
"""

from libc.stdint cimport int64_t

import numpy as np

# A source that reaches the plane, in a list of those with its group along y or, later, y and z.
ctypedef struct Entry:
    int source, matrix, following

# The plane's sources with one group along y: a list of entries, and then a range of candidates.
ctypedef struct Row:
    int plane, entry, start, stop

# A possible output of the sweep along x. It gets a number when it is first needed.
ctypedef struct Candidate:
    int z, first, last, number

# The sources' group along z, in the latest strip that wants it.
ctypedef struct Column:
    int strip, candidate, number, links

ctypedef struct Along:
    const int *targets
    const int *sources
    const int *target_sizes
    const int *source_sizes
    const int *starts
    const int *partners
    const int *matrices
    int *blocks
    int *links
    Py_ssize_t block_count, link_count
    int64_t room


cdef int *address(array) except? NULL:
    cdef const int[::1] flat = array.reshape(-1)
    return <int *> &flat[0]


cdef class Connector:
    """Walks the targets, once to count the rows of the tables and once to fill them.

    Each axis is the targets' groups, the sources' groups, the sizes of both kinds, and its factor
    as a compressed sparse matrix: each target group's start, the partners, and their matrices.
    Targets are sorted by x and y, and sources by x, where `source_starts` begins each group.
    """

    cdef Along along[3]
    cdef object arrays, lists
    cdef const int *source_starts
    cdef Entry *entries
    cdef Candidate *candidates
    cdef Row *rows
    cdef Column *columns
    cdef int *reached
    cdef Py_ssize_t target_count
    cdef int fills, plane, candidate_count, numbered
    cdef int64_t source_room
    cdef readonly Py_ssize_t strip_count, plane_count, most_links
    cdef int64_t most_room[4]

    def __init__(self, axes, source_starts, Py_ssize_t most_entries):
        cdef Along *own
        self.arrays, self.target_count = (axes, source_starts), len(axes[0][0])
        for axis, arrays in enumerate(axes):
            own = &self.along[<int> axis]
            own.targets, own.sources = address(arrays[0]), address(arrays[1])
            own.target_sizes, own.source_sizes = address(arrays[2]), address(arrays[3])
            own.starts, own.partners = address(arrays[4]), address(arrays[5])
            own.matrices = address(arrays[6])
        self.source_starts = address(source_starts)
        counts = most_entries, most_entries, len(axes[1][3]), len(axes[2][3]), len(axes[2][3])
        self.lists = lists = [np.empty((count + 1, 4), np.intc) for count in counts]
        self.entries, self.candidates = <Entry *> address(lists[0]), <Candidate *> address(lists[1])
        self.rows, self.columns = <Row *> address(lists[2]), <Column *> address(lists[3])
        self.reached = address(lists[4])

    def counts(self):
        """Return the numbers of blocks and of links in each sweep."""
        spare = np.empty((2, 4), np.intc)
        self.walk([(spare, spare)] * 3, spare, spare, False)
        return [(self.along[axis].block_count, self.along[axis].link_count) for axis in range(3)]

    def fill(self, tables, strips, planes):
        """Fill each sweep's blocks and links, and return the sizes of the four scratch arrays."""
        self.walk(tables, strips, planes, True)
        return [self.most_room[i] for i in range(4)]

    cdef walk(self, tables, strip_table, plane_table, bint fills):
        cdef int *strips = address(strip_table)
        cdef int *planes = address(plane_table)
        cdef const int *x = self.along[0].targets
        cdef const int *y = self.along[1].targets
        cdef Py_ssize_t start = 0, stop, axis, first_strip, first_link
        cdef Py_ssize_t before[3]
        for axis in range(3):
            self.along[axis].blocks = address(tables[axis][0])
            self.along[axis].links = address(tables[axis][1])
            self.along[axis].block_count = self.along[axis].link_count = 0
        self.lists[2][:] = self.lists[3][:] = -1
        # A count writes every row over the first.
        self.fills, self.strip_count, self.plane_count = fills, 0, 0
        with nogil:
            while start < self.target_count:
                self.start_plane(x[start])
                first_strip, first_link = self.strip_count, self.along[0].link_count
                while start < self.target_count and x[start] == self.plane:
                    stop = start + 1
                    while stop < self.target_count and x[stop] == x[start] and y[stop] == y[start]:
                        stop += 1
                    for axis in range(3):
                        before[axis] = self.along[axis].block_count
                        strips[3 * self.strip_count * fills + axis] = before[axis]
                    self.add_strip(start, stop)
                    self.strip_count += self.along[2].block_count > before[2]
                    start = stop
                planes[self.plane_count * fills] = first_strip
                self.plane_count += self.strip_count > first_strip
                self.most_links = max(self.most_links, self.along[0].link_count - first_link)
                self.most_room[3] = max(self.most_room[3], self.source_room)
            planes[self.plane_count * fills] = self.strip_count
            for axis in range(3):
                strips[3 * self.strip_count * fills + axis] = self.along[axis].block_count
                self.along[axis].blocks[4 * self.along[axis].block_count * fills + 3] = (
                    self.along[axis].link_count
                )

    cdef inline int add_block(self, int axis, int target, int rows, int columns,
                              int links) noexcept nogil:
        """Add a block with room for its links, and return the first of them."""
        cdef Along *own = &self.along[axis]
        cdef int *block = own.blocks + 4 * own.block_count * self.fills
        block[0], block[1], block[2], block[3] = target, rows, columns, own.link_count
        own.block_count += 1
        own.link_count += links
        own.room += rows * ((columns + 7) & -8)
        self.most_room[axis] = max(self.most_room[axis], own.room)
        self.most_links = max(self.most_links, links)
        return block[3]

    cdef inline void set_link(self, int axis, Py_ssize_t link, int input,
                              int matrix) noexcept nogil:
        cdef int *row = self.along[axis].links + 2 * link * self.fills
        row[0], row[1] = input, matrix

    cdef void start_plane(self, int plane) noexcept nogil:
        """List the sources that reach a plane, by their group along y."""
        cdef Along *x = &self.along[0]
        cdef Row *row
        cdef int pair, source, count = 0
        self.plane, self.candidate_count, self.numbered = plane, 0, 0
        x.room = self.along[2].room = self.source_room = 0
        for pair in range(x.starts[plane + 1] - 1, x.starts[plane] - 1, -1):
            for source in range(self.source_starts[x.partners[pair]],
                                self.source_starts[x.partners[pair] + 1]):
                row = self.rows + self.along[1].sources[source]
                if row.plane != plane:
                    row[0] = Row(plane, -1, -1, -1)
                self.entries[count] = Entry(source, x.matrices[pair], row.entry)
                row.entry = count
                count += 1

    cdef void split_row(self, Row *row) noexcept nogil:
        """Deal a row's entries out to candidates, by their group along z."""
        cdef int entry = row.entry, following, z, known
        row.start = self.candidate_count
        while entry >= 0:
            following, self.entries[entry].following = self.entries[entry].following, -1
            z = self.along[2].sources[self.entries[entry].source]
            known = self.columns[z].candidate
            if row.start <= known < self.candidate_count and self.candidates[known].z == z:
                self.entries[self.candidates[known].last].following = entry
                self.candidates[known].last = entry
            else:
                self.columns[z].candidate = self.candidate_count
                self.candidates[self.candidate_count] = Candidate(z, entry, entry, -1)
                self.candidate_count += 1
            entry = following
        row.stop = self.candidate_count

    cdef void add_candidate(self, Candidate *candidate, int y) noexcept nogil:
        cdef Along *x = &self.along[0]
        cdef int rows = self.along[1].source_sizes[y] * self.along[2].source_sizes[candidate.z]
        cdef int entry = candidate.first, source
        self.add_block(0, 0, rows, x.target_sizes[self.plane], 0)
        while entry >= 0:
            source = self.entries[entry].source
            self.set_link(0, x.link_count, source, self.entries[entry].matrix)
            x.link_count += 1
            self.source_room += rows * x.source_sizes[x.sources[source]]
            entry = self.entries[entry].following
        candidate.number = self.numbered
        self.numbered += 1

    cdef void add_strip(self, int start, int stop) noexcept nogil:
        cdef Along *y = &self.along[1]
        cdef Along *z = &self.along[2]
        cdef int group = y.targets[start], across = self.along[0].target_sizes[self.plane]
        cdef int target, pair, i, link, count = 0
        cdef Row *row
        cdef Column *column
        cdef Candidate *candidate
        for target in range(start, stop):
            for pair in range(z.starts[z.targets[target]], z.starts[z.targets[target] + 1]):
                column = self.columns + z.partners[pair]
                column.strip, column.number, column.links = start, -1, 0

        for pair in range(y.starts[group], y.starts[group + 1]):
            row = self.rows + y.partners[pair]
            if row.plane != self.plane:
                continue
            if row.start < 0:
                self.split_row(row)
            for i in range(row.start, row.stop):
                column = self.columns + self.candidates[i].z
                if column.strip == start:
                    if not column.links:
                        column.number, self.reached[count] = count, self.candidates[i].z
                        count += 1
                    column.links += 1
        y.room = 0
        for i in range(count):
            # From here on, `links` is the place of the column's next link.
            column = self.columns + self.reached[i]
            column.links = self.add_block(1, 0, z.source_sizes[self.reached[i]] * across,
                                          y.target_sizes[group], column.links)
        for pair in range(y.starts[group], y.starts[group + 1]):
            row = self.rows + y.partners[pair]
            for i in range(row.start, row.stop if row.plane == self.plane else row.start):
                candidate = self.candidates + i
                column = self.columns + candidate.z
                if column.strip == start:
                    if candidate.number < 0:
                        self.add_candidate(candidate, y.partners[pair])
                    self.set_link(1, column.links, candidate.number, y.matrices[pair])
                    column.links += 1

        for target in range(start, stop):
            count = 0
            for pair in range(z.starts[z.targets[target]], z.starts[z.targets[target] + 1]):
                link = self.columns[z.partners[pair]].number
                if link >= 0:
                    self.set_link(2, z.link_count + count, link, z.matrices[pair])
                    count += 1
            if count:
                self.add_block(2, target, across * y.target_sizes[group],
                               z.target_sizes[z.targets[target]], count)
