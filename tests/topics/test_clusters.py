"""Spherical k-means, keyword clusters and story boundaries."""

import math
import random

import pytest
import torch
from torch.nn.functional import cosine_similarity, normalize

from lmadapt_torch.distributed import Shards
from lmadapt_torch.tensors import CSR
from lmadapt_torch.topics.keywords import choose_keywords, cluster_keywords, keyword_memberships
from lmadapt_torch.topics.kmeans import kmeans_plus_plus, spherical_kmeans
from lmadapt_torch.topics.stories import StorySettings, find_stories
from tests.support.texts import corpus_of


def planted(seed, n_documents=90):
    """Document n has the words of cluster n % 3, ten in all, and now and then another."""
    torch.manual_seed(seed)
    own = torch.eye(3).repeat_interleave(10, 1)[torch.arange(n_documents) % 3]
    return torch.poisson(own * 2 + 0.02)


def rows_of(matrix):
    return Shards.of_matrix(CSR.from_torch(matrix))


def partition(labels):
    labels = list(map(int, labels))
    return {frozenset(n for n, label in enumerate(labels) if label == kind) for kind in labels}


@pytest.mark.parametrize("seed", range(3))
def test_kmeans_recovers_planted_clusters(seed):
    vectors = rows_of(normalize(planted(seed)))
    found = spherical_kmeans(vectors, kmeans_plus_plus(vectors, 3, seed), 3, 10)
    assert partition(found) == partition(torch.arange(90) % 3)


@pytest.mark.parametrize("seed", range(5))
def test_kmeans_equals_a_loop_from_labelled_documents(seed):
    torch.manual_seed(seed)
    vectors = normalize(torch.rand(30, 8) ** 4)
    start = torch.tensor([0, 1, 2, 0, *[-1] * 26])

    def nearest(clusters):
        centres = [vectors[clusters == k].sum(0) for k in range(3)]
        cosines = [[cosine_similarity(row, centre, 0) for centre in centres] for row in vectors]
        return torch.tensor(cosines).argmax(1)

    expected = nearest(nearest(torch.cat([start[:4], nearest(start)[4:]])))
    assert torch.equal(spherical_kmeans(rows_of(vectors), start, 3, 2), expected)


def test_keywords_have_the_highest_idf_times_mean_tf():
    counts = planted(0)
    scores = [math.log10(90 / (tf > 0).sum()) * float(tf[tf > 0].mean()) for tf in counts.T]
    expected = sorted(sorted(range(30), key=lambda word: -scores[word])[:7])
    assert choose_keywords(rows_of(counts), 7).tolist() == expected


def test_words_of_few_documents_do_not_crowd_out_the_keywords():
    counts = torch.zeros(40, 9000)
    counts[torch.arange(4500) % 40, torch.arange(4500)] = 9
    counts[:10, 4500:], counts[:10, 8000:] = 1, 2
    assert choose_keywords(rows_of(counts), 1000).tolist() == list(range(8000, 9000))


def test_ten_noisy_topics_do_not_chain_into_one_cluster():
    seeded = torch.Generator().manual_seed(0)
    is_own = torch.arange(600)[:, None] % 10 == torch.arange(200) % 10
    present = (torch.rand(600, 200, generator=seeded) < 0.02 + 0.2 * is_own).float()
    assert torch.bincount(cluster_keywords(rows_of(present), 10)).max() < 40


@pytest.mark.parametrize("seed", range(5))
def test_keyword_clusters_equal_a_loop_over_mutual_nearest_neighbours(seed):
    torch.manual_seed(seed)
    present = (torch.rand(60, 14) < 0.3).double()
    vectors, clusters = present.T @ present / present.sum(0), [[word] for word in range(14)]
    while len(clusters) > 4:
        sums, places = [vectors[cluster].sum(0) for cluster in clusters], range(len(clusters))
        costs = {
            (a, b): (1 - cosine_similarity(sums[a], sums[b], 0)) * m * n / (m + n)
            for a, m in enumerate(map(len, clusters))
            for b, n in enumerate(map(len, clusters))
        }
        nearest = [min((b for b in places if b != a), key=lambda b: costs[a, b]) for a in places]
        pairs = [(a, b) for a, b in enumerate(nearest) if a < b and nearest[b] == a]
        for a, b in sorted(pairs, key=costs.get)[: len(clusters) - 4]:
            clusters[a], clusters[b] = clusters[a] + clusters[b], []
        clusters = [cluster for cluster in clusters if cluster]
    assert partition(cluster_keywords(rows_of(present), 4)) == set(map(frozenset, clusters))


def test_keyword_topics_are_the_planted_ones_and_overlap():
    counts = planted(0)
    clusters = cluster_keywords(rows_of(counts), 3)
    assert partition(clusters) == partition(torch.arange(30) // 10)
    new = torch.zeros(2, 30)
    new[0, [0, 1, 10, 11, 20]] = new[1, 0] = 3
    members = keyword_memberships(rows_of(new), clusters, 2, 4).to_dense()
    assert members[:, clusters[[0, 10, 20]]].tolist() == [[1, 1, 0], [0, 0, 0]]


def stories(seed):
    draw = random.Random(seed)

    def sentence(story):
        own = draw.choices(range(10 + 20 * story, 30 + 20 * story), k=7)
        return [*own, *draw.choices(range(3, 10), k=3)]

    return [[sentence(story) for _ in range(draw.randint(8, 30))] for story in range(25)]


@pytest.mark.parametrize("seed", range(3))
def test_planted_story_boundaries_are_recovered(seed):
    corpus = corpus_of(stories(seed))
    found = find_stories(corpus.as_one_document(), StorySettings())
    assert found.offsets.tolist() == corpus.offsets.tolist()


def test_stories_keep_to_documents_and_to_the_longest_length():
    corpus = corpus_of([[[3, 4, 5]] * 30] * 2)
    found = find_stories(corpus, StorySettings(longest=50))
    assert set(corpus.offsets.tolist()) <= set(found.offsets.tolist())
    assert 25 < found.offsets.diff().max() <= 50
